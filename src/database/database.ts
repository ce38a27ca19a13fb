import { z } from "zod";
import { type EbbdbError, invalid, show } from "../base/errors.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { fitPage } from "../operations/page-budget.ts";
import { rank, top } from "../ranking/queries.ts";
import type { Profile, ProfileInfo, Ranking, RankQuery, TopPage, TopQuery } from "../ranking/types.ts";
import type {
  EventPage,
  ExportQuery,
  HistoryPage,
  HistoryQuery,
  ImportBatch,
  PastQuery,
  RecordResult,
  Scorer,
  ScorerQuery,
  SignalDefinition,
  SignalEvent,
  SignalInfo,
  WriteResult,
} from "../signals/types.ts";
import type { Backend, Stats } from "./backend.ts";
import { type ChangeFeed, type ChangesOptions, changes } from "./changes.ts";
import { Claims } from "./claims.ts";
import { Entities } from "./entities.ts";
import { Keys } from "./keys.ts";
import type { Settings } from "./settings.ts";

/** What every read takes. */
export interface ReadOptions {
  /** The position of a write that the read must include. */
  after?: string | undefined;
}

/** The signals and ranking profiles of a database. */
export interface Schema {
  signals: SignalInfo[];
  profiles: ProfileInfo[];
  /** Every kind that has had an event, metadata or an edge. */
  kinds: string[];
  /** Only if the profiles pass 4 MiB: the `cursor` that gives the next of them. */
  next?: string;
}

/** The name of the last profile that was given. */
const schemaCursor = z.tuple([z.literal("schema"), z.string()]);

function checkQuery<Query>(query: Query): Query {
  if (typeof query === "object" && query !== null) return query;
  throw invalid("query", `expected an object, got ${show(query)}`);
}

/** An open database. Get one from `open`. Every failure is an `EbbdbError`. */
export class Database implements AsyncDisposable {
  /** Metadata and edges. */
  readonly entities: Entities;
  /** Assertions, votes, trust and lenses. */
  readonly claims: Claims;
  /** API keys. */
  readonly keys: Keys;
  /** The settings in force, with their defaults. */
  readonly settings: Readonly<Settings>;
  readonly #backend: Backend;
  readonly #afterClose: (() => unknown) | undefined;
  #closing: Promise<void> | undefined;

  constructor(backend: Backend, settings: Settings, afterClose?: () => unknown) {
    this.#backend = backend;
    this.#afterClose = afterClose;
    this.settings = settings;
    this.entities = new Entities(backend);
    this.claims = new Claims(backend);
    this.keys = new Keys(backend);
  }

  /** Why writes are refused at present, if they are. It clears by itself once the cause is gone. */
  get failure(): EbbdbError | undefined {
    return this.#backend.failure;
  }

  /** Stores one event or up to 10,000, all or none. Resolves once they are durable and visible, unless all are eventual. */
  record(events: SignalEvent | readonly SignalEvent[]): Promise<RecordResult> {
    return this.#backend.signals.record(Array.isArray(events) ? events : [events]);
  }

  /** Puts candidates in order, by a measure or a profile. */
  rank(query: RankQuery): Promise<Ranking> {
    return rank(this.#backend, query);
  }

  /** A page of the highest entities of a kind, by a measure or a profile. */
  top(query: TopQuery): Promise<TopPage> {
    return top(this.#backend, query);
  }

  /**
   * A synchronous function that gives one measure for many entities: the fastest way to score.
   *
   * @example
   * const score = db.scorer({ by: "like.score.24h" });
   * const values = score(new Uint32Array([17, 42, 99]));
   */
  scorer(query: ScorerQuery): Scorer {
    const { signals } = this.#backend;
    if (signals.scorer) return signals.scorer(checkQuery(query));
    throw invalid("scorer", "needs all data in this process; use `rank` on a shared log", "unsupported_runtime");
  }

  /** An entity's event counts and sums, by hour or by day. */
  async history(query: HistoryQuery & ReadOptions): Promise<HistoryPage> {
    const { after, ...rest } = checkQuery(query);
    await this.#backend.beforeRead(after);
    return this.#backend.signals.history(rest);
  }

  /** An entity's raw events. */
  async events(query: PastQuery & ReadOptions): Promise<EventPage> {
    const { after, ...rest } = checkQuery(query);
    await this.#backend.beforeRead(after);
    return this.#backend.signals.events(rest);
  }

  /** The signals and profiles. */
  async schema(options: ReadOptions & { cursor?: string | undefined } = {}): Promise<Schema> {
    const lastName = options.cursor === undefined ? "" : decodeCursor(schemaCursor, options.cursor)[1];
    await this.#backend.beforeRead(options.after);
    const { entities, profiles } = this.#backend;
    const signals = await this.#backend.signals.signals();
    const kinds = new Set([...signals.flatMap((signal) => signal.kinds), ...(await entities.kinds())]);
    const rest = (await profiles.list()).filter(({ name }) => name > lastName);
    const page = fitPage(rest, (profile) => profile);
    const more = page.length < rest.length && { next: encodeCursor(["schema", page.at(-1)?.name]) };
    return { signals, profiles: page, kinds: [...kinds].sort(), ...more };
  }

  /** Adds or changes a signal. Scores for a new half-life are rebuilt from stored events in the background. */
  defineSignal(name: string, definition: SignalDefinition = {}): Promise<SignalInfo & WriteResult> {
    return this.#backend.signals.defineSignal(name, definition);
  }

  /** Adds or replaces a ranking profile. */
  defineProfile(name: string, profile: Profile): Promise<ProfileInfo & WriteResult> {
    return this.#backend.profiles.define(name, profile);
  }

  /** Stores one batch of a file's rows. Every row counts, and a batch that is sent again changes nothing. */
  importEvents(batch: ImportBatch): Promise<RecordResult> {
    return this.#backend.signals.importEvents(batch);
  }

  /** How many rows of an import's source are done. */
  async importProgress(source: string): Promise<number> {
    await this.#backend.beforeRead(undefined);
    return this.#backend.signals.importProgress(source);
  }

  /** A page of all stored events. */
  async exportEvents(query: ExportQuery & ReadOptions = {}): Promise<EventPage> {
    const { after, ...rest } = checkQuery(query);
    await this.#backend.beforeRead(after);
    return this.#backend.signals.exportEvents(rest);
  }

  /** Follows committed writes, in order. */
  changes(options?: ChangesOptions): ChangeFeed {
    return changes(this.#backend, options);
  }

  /** Figures for monitoring. */
  stats(): Stats {
    return this.#backend.stats();
  }

  /** Saves all state now, so that a restart has nothing to replay. Durability does not depend on it. */
  checkpoint(): Promise<void> {
    return this.#backend.checkpoint();
  }

  /** Finishes all background work now: rollups, retention, backfills, purging deleted entities and freeing space. */
  compact(): Promise<void> {
    return this.#backend.compact();
  }

  /** Flushes, checkpoints and lets go of the directory. */
  close(): Promise<void> {
    this.#closing ??= this.#backend.close().finally(this.#afterClose);
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
