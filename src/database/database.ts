import type { KeyInfo } from "../access/types.ts";
import { systemClock } from "../base/clock.ts";
import { type EbbdbError, invalid } from "../base/errors.ts";
import { Resolver } from "../claims/resolver.ts";
import { ruleChanger } from "../claims/trust.ts";
import type { ChangeFeed, ChangesOptions } from "../feed/change-feed.ts";
import { addMethod, methodsAt } from "../operations/arguments.ts";
import { methodOf } from "../operations/run.ts";
import type { Scorer, ScorerQuery } from "../signals/types.ts";
import type { DatabaseApi } from "./api.ts";
import type { Backend, Context, Stats } from "./backend.ts";
import { callStore } from "./backend.ts";
import { changes } from "./changes.ts";
import { OPERATIONS } from "./domains.ts";
import type { Keys as KeyMethods, Methods } from "./methods.generated.ts";
import type { Settings } from "./settings.ts";

/** The API keys that guard a database over HTTP. Calls on the library itself need none. */
export interface Keys extends KeyMethods {
  /** The live key that this text is, if it is one. */
  verify(key: string): Promise<KeyInfo | undefined>;
  /** Whether a key was ever made. From then on no server lets a request in without one. */
  required(): Promise<boolean>;
}

export interface Database extends Methods {
  readonly keys: Keys;
}

function contextOf(backend: Backend): Context {
  const { signals, entities, profiles, columns, claims, keys, clock = systemClock } = backend;
  const now = (): number => backend.now();
  return {
    ...{ signals, entities, profiles, columns, claims, keys, now },
    beforeRead: (after) => backend.beforeRead(after),
    resolver: new Resolver(claims, now, clock),
    changeRules: ruleChanger(claims),
  };
}

/** An open database. Get one from `open`. Every failure is an `EbbdbError`. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the constructor adds every one of the interface's methods
export class Database implements DatabaseApi {
  /** The settings in force, with their defaults. */
  readonly settings: Readonly<Settings>;
  readonly #backend: Backend;
  readonly #afterClose: (() => unknown) | undefined;
  #closing: Promise<void> | undefined;

  constructor(backend: Backend, settings: Settings, afterClose?: () => unknown) {
    this.#backend = backend;
    this.#afterClose = afterClose;
    this.settings = settings;
    const context = contextOf(backend);
    for (const { name, store, part, operation } of OPERATIONS) {
      const method = methodOf(operation, context, (input) => callStore(backend, store, name, [input]));
      addMethod(methodsAt(this, part), name, operation.batchOf, method);
    }
    this.keys.verify = (key) => this.#whenCurrent(() => backend.keys.verify(key));
    this.keys.required = () => this.#whenCurrent(() => backend.keys.required());
  }

  /** Why writes are refused at present, if they are. It clears by itself once the cause is gone. */
  get failure(): EbbdbError | undefined {
    return this.#backend.failure;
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
    if (signals.scorer) return signals.scorer(query);
    throw invalid("scorer", "needs all data in this process; use `rank` on a shared log", "unsupported_runtime");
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

  // Every HTTP request checks its key through here, and on a log with one writer there is nothing to await.
  #whenCurrent<Answer>(read: () => Promise<Answer>): Promise<Answer> {
    try {
      return this.#backend.beforeRead(undefined)?.then(read) ?? read();
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
