import type { KeyStore } from "../access/key-store.ts";
import type { Clock } from "../base/clock.ts";
import type { EbbdbError } from "../base/errors.ts";
import type { ClaimStats, ClaimStoreMethods } from "../claims/claim-store.ts";
import type { Resolver } from "../claims/resolver.ts";
import type { RuleChange } from "../claims/trust-types.ts";
import type { EngineStats } from "../engine/stats.ts";
import type { EntityStore, LocalMembers } from "../entities/entity-store.ts";
import type { EntityCacheStats } from "../entities/types.ts";
import type { FeedService } from "../feed/service.ts";
import type { WriteResult } from "../input/fields.ts";
import type { ColumnStore, FeedStats } from "../ranking/columns/column-store.ts";
import type { ProfileStore } from "../ranking/profile-store.ts";
import type { LocalSignalMembers, SignalStore } from "../signals/signal-store.ts";
import type { SignalStats } from "../signals/stats.ts";

/** The figures of one engine. */
export interface ShardStats extends EngineStats {
  signals: SignalStats;
  claims: ClaimStats;
  feeds: FeedStats;
  /** Each kind's metadata cache. */
  entities: Record<string, EntityCacheStats>;
}

/** A database's figures, for metrics and the console. */
export interface Stats {
  /** One for each engine in this process. An embedded database has one. */
  shards: (ShardStats & { shard: number })[];
}

/** The stores' methods. They take and give plain data, so each is the same on one engine and routed across shards. */
export interface DomainStores {
  readonly signals: Omit<SignalStore, LocalSignalMembers>;
  readonly entities: Omit<EntityStore, LocalMembers>;
  readonly profiles: Omit<ProfileStore, "current">;
  readonly columns: Omit<ColumnStore, "stats">;
  readonly claims: ClaimStoreMethods;
  readonly keys: Pick<KeyStore, keyof KeyStore>;
}

/** What an operation's `run` is given. */
export interface Context extends DomainStores, Pick<Backend, "now" | "beforeRead"> {
  readonly resolver: Resolver;
  changeRules(change: Partial<RuleChange>): Promise<WriteResult>;
}

/** All that a `Database` stands on: one engine, or a cluster of them. */
export interface Backend extends DomainStores {
  readonly feed: FeedService;
  /** Why writes are refused at present, if they are. */
  readonly failure: EbbdbError | undefined;
  /** The timers of work that is done above the stores, such as a learned fit. The system's by default. */
  readonly clock?: Clock;
  /** The database's idea of now, in epoch milliseconds. */
  now(): number;
  /**
   * Comes before every read. Waits until reads include `after` and what other writers of the log have done, or gives
   * undefined if they already do. Throws if the database is closed.
   */
  beforeRead(after: string | undefined): Promise<void> | undefined;
  /** Saves all state, so that a restart has nothing to replay. */
  checkpoint(): Promise<void>;
  /** Checkpoints, then finishes all background work: rollups, merges, retention, backfills and freeing space. */
  compact(): Promise<void>;
  stats(): Stats;
  close(): Promise<void>;
}

/** Calls a store's method by its name. */
export function callStore(
  stores: DomainStores,
  store: keyof DomainStores,
  method: string,
  args: unknown[],
): Promise<never> {
  return Reflect.apply(Reflect.get(stores[store], method), stores[store], args) as Promise<never>;
}
