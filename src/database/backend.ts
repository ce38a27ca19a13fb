import type { AccessService } from "../access/service.ts";
import type { Clock } from "../base/clock.ts";
import type { EbbdbError } from "../base/errors.ts";
import type { ClaimStats } from "../claims/claim-store.ts";
import type { ClaimService } from "../claims/service.ts";
import type { EngineStats } from "../engine/stats.ts";
import type { EntityCacheStats, EntityService } from "../entities/service.ts";
import type { FeedService } from "../feed/service.ts";
import type { ProfileService } from "../ranking/service.ts";
import type { SignalService } from "../signals/service.ts";
import type { SignalStats } from "../signals/stats.ts";

/** The figures of one engine. */
export interface ShardStats extends EngineStats {
  signals: SignalStats;
  claims: ClaimStats;
  /** Each kind's metadata cache. */
  entities: Record<string, EntityCacheStats>;
}

/** A database's figures, for metrics and the console. */
export interface Stats {
  /** One for each engine in this process. An embedded database has one. */
  shards: (ShardStats & { shard: number })[];
}

/** All that a `Database` stands on: one engine, or a cluster of them. */
export interface Backend {
  readonly signals: SignalService;
  readonly entities: EntityService;
  readonly profiles: ProfileService;
  readonly claims: ClaimService;
  readonly access: AccessService;
  readonly feed: FeedService;
  /** Why writes are refused at present, if they are. */
  readonly failure: EbbdbError | undefined;
  /** The timers of work that is done above the services, such as a learned fit. The system's by default. */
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
