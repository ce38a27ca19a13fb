import { KeyStore } from "../access/key-store.ts";
import type { Clock } from "../base/clock.ts";
import type { EbbdbError } from "../base/errors.ts";
import { ClaimStore } from "../claims/claim-store.ts";
import { Engine, type EngineParts } from "../engine/engine.ts";
import { EntityStore } from "../entities/entity-store.ts";
import { LogFeed } from "../feed/log-feed.ts";
import { ColumnStore } from "../ranking/columns/column-store.ts";
import { ProfileStore } from "../ranking/profile-store.ts";
import { SignalStore } from "../signals/signal-store.ts";
import type { Compression } from "../store/compression.ts";
import type { Backend, Stats } from "./backend.ts";
import type { Settings } from "./settings.ts";

/** What one engine and its services are made of. Each engine needs a core of its own. */
export interface LocalParts extends EngineParts {
  settings: Settings;
  compression?: Compression | undefined;
}

/** One engine, with every service on it. */
export class LocalBackend implements Backend {
  readonly engine: Engine;
  readonly signals: SignalStore;
  readonly entities: EntityStore;
  readonly profiles: ProfileStore;
  readonly columns: ColumnStore;
  readonly claims: ClaimStore;
  readonly keys: KeyStore;
  readonly feed: LogFeed;

  constructor(parts: LocalParts) {
    const { core, settings } = parts;
    const engine = new Engine(parts);
    this.engine = engine;
    this.entities = new EntityStore(engine, core, settings);
    this.signals = new SignalStore(engine, core, settings, parts.compression);
    this.profiles = new ProfileStore(engine, this.signals);
    const { signals, entities, profiles } = this;
    this.columns = new ColumnStore({ engine, signals, entities, profiles, settings, warn: parts.warn ?? (() => {}) });
    this.claims = new ClaimStore(engine, core, settings);
    this.keys = new KeyStore(engine, core);
    this.feed = new LogFeed(engine, this.signals);
  }

  get failure(): EbbdbError | undefined {
    return this.engine.failure;
  }

  get clock(): Clock {
    return this.engine.clock;
  }

  now(): number {
    return this.engine.clock.now();
  }

  beforeRead(after: string | undefined): Promise<void> | undefined {
    return this.engine.beforeRead(after);
  }

  checkpoint(): Promise<void> {
    return this.engine.checkpoint();
  }

  compact(): Promise<void> {
    return this.engine.compact();
  }

  stats(): Stats {
    this.engine.checkOpen();
    const { engine, signals, entities, claims, columns } = this;
    const services = {
      signals: signals.stats(),
      entities: entities.stats(),
      claims: claims.stats(),
      feeds: columns.stats(),
    };
    return { shards: [{ shard: 0, ...engine.stats(), ...services }] };
  }

  close(): Promise<void> {
    return this.engine.close();
  }
}

/** Starts an engine and replays its log. It owns the log and the store from the call on, even if it fails. */
export async function startLocal(parts: LocalParts): Promise<LocalBackend> {
  let backend: LocalBackend | undefined;
  try {
    backend = new LocalBackend(parts);
    await backend.engine.start();
    return backend;
  } catch (error) {
    const closing = backend?.engine.close(false) ?? parts.log.close().finally(() => parts.store.close());
    await closing.catch(() => undefined);
    throw error;
  }
}
