import { z } from "zod";
import type { Handler } from "../../../routes/handler.ts";
import { Logger } from "../../../routes/logger.ts";
import { problemResponse, publicError } from "../../../routes/problem.ts";
import { loadCore } from "../../../wasm/core.ts";
import { type EbbdbError, storageError } from "../../base/errors.ts";
import { LIMITS } from "../../base/limits.ts";
import { DAY_MS, HOUR_MS } from "../../base/time.ts";
import { Database } from "../../database/database.ts";
import { startLocal } from "../../database/local-backend.ts";
import { databaseSettings, pickSettings } from "../../database/settings.ts";
import { readCheckpoint } from "../../engine/checkpoint-record.ts";
import { SqliteStore } from "../../store/sqlite-store.ts";
import { type HostedOptions, hostedSettings, readHosted } from "../hosted.ts";
import { ObjectClock } from "./clock.ts";
import { SqlLog } from "./log.ts";
import { type ObjectStorage, objectSql } from "./sql.ts";

/** A Worker's bindings and variables. */
export type Env = object;

/** {@link HostedOptions}, and what only a Durable Object has. */
export interface ObjectHostOptions extends HostedOptions {
  /** Once the object's storage holds this much, writes get 507. Deletions and ebbdb's own work may go beyond it. */
  maxStorageBytes?: number | undefined;
}

interface Opened {
  db: Database;
  handler: Handler;
}

const MIB = 1 << 20;
/** An alarm hands over to the next after this many slices of work, well inside its CPU limit. */
const ALARM_TURNS = 1000;
const SOON_MS = 1000;
/** Added to a purge's alarm, since an open compactor looks for newly due work only every 15 seconds. */
const PURGE_SLACK_MS = 16_000;

/** The defaults that differ in a Durable Object: an isolate has 128 MB, and an idle object is soon evicted. */
export const objectSettings = {
  ...hostedSettings,
  maxHot: hostedSettings.maxHot.default(50_000),
  maxTopLists: hostedSettings.maxTopLists.default(16),
  indexCacheBytes: hostedSettings.indexCacheBytes.default(8 * MIB),
  entityCacheBytes: hostedSettings.entityCacheBytes.default(MIB),
  feedMemoryBytes: hostedSettings.feedMemoryBytes.default(16 * MIB),
  preloadFeeds: hostedSettings.preloadFeeds.default(false),
  checkpointIntervalMs: hostedSettings.checkpointIntervalMs.default(5000),
  checkpointBytes: hostedSettings.checkpointBytes.default(MIB),
  checkpointRecords: hostedSettings.checkpointRecords.default(2048),
  checkpointSlots: hostedSettings.checkpointSlots.default(8192),
  segmentSizeBytes: hostedSettings.segmentSizeBytes.default(16 * MIB),
  maxQueuedBytes: hostedSettings.maxQueuedBytes.default(8 * MIB),
  maxWaitingWriters: hostedSettings.maxWaitingWriters.default(256),
  maxRequests: hostedSettings.maxRequests.default(512),
  maxBufferedBytes: hostedSettings.maxBufferedBytes.default(LIMITS.bodyBytes),
  maxFeeds: hostedSettings.maxFeeds.default(16),
  // Cloudflare allows 10 GB, and a merge needs room for a second copy of its runs.
  maxStorageBytes: z
    .int()
    .min(1)
    .default(8192 * MIB),
};

/** Answers a request that never reached the API, and logs why. */
export function refusal(failure: unknown): Response {
  const error = publicError(failure);
  const requestId = crypto.randomUUID();
  const cause = String(error.code === "internal" ? error.cause : error.message);
  console.error(JSON.stringify({ level: "error", message: "could not serve", requestId, error: cause }));
  // A bad setting is the operator's mistake, and not the caller's.
  return problemResponse(error, requestId, error.code === "invalid_input" ? 500 : undefined);
}

/** A database in a Durable Object's storage. It opens on first use, and again after each eviction. */
export class ObjectHost {
  readonly #storage: ObjectStorage;
  readonly #env: Env;
  readonly #options: ObjectHostOptions;
  readonly #module: WebAssembly.Module;
  readonly #clock = new ObjectClock();
  #opening: Promise<Opened> | undefined;
  #logger: Logger | undefined;
  /** When the alarm that this instance has set will fire. */
  #alarmMs = Number.POSITIVE_INFINITY;

  constructor(storage: ObjectStorage, env: Env, options: ObjectHostOptions, module: WebAssembly.Module) {
    this.#storage = storage;
    this.#env = env;
    this.#options = options;
    this.#module = module;
  }

  async database(): Promise<Database> {
    return (await this.#use()).db;
  }

  fetch(request: Request): Promise<Response> {
    return this.#use().then(({ handler }) => handler.fetch(request), refusal);
  }

  /** Checkpoints if anything has changed, and does the work that is due. If it throws, the runtime retries it. */
  async alarm(): Promise<void> {
    const { db } = await this.#open();
    this.#alarmMs = Number.POSITIVE_INFINITY;
    this.#clock.runTimers("all");
    const isDone = await this.#clock.settle(() => this.#storage.sync(), ALARM_TURNS);
    // Purging a deleted entity is the one job that comes due with no request to start it. Any checkpoint up to the
    // newest may have stored a deletion, so the object looks once a day until the last of them can be due.
    const { purgeDelayMs, checkpointIntervalMs } = db.settings;
    const savedMs = db.stats().shards[0]?.checkpoints.timeMs ?? 0;
    const purgeInMs = savedMs + purgeDelayMs + PURGE_SLACK_MS - this.#clock.now();
    const { failure } = db;
    if (failure) this.#report(failure);
    if (!isDone) this.#setAlarmWithin(SOON_MS);
    // Full storage seldom clears without a request, and each alarm is billed.
    else if (failure) this.#setAlarmWithin(failure.code === "disk_full" ? HOUR_MS : checkpointIntervalMs);
    if (purgeInMs > 0) this.#setAlarmWithin(Math.min(purgeInMs, DAY_MS));
  }

  async #use(): Promise<Opened> {
    const opened = await this.#open();
    this.#clock.runTimers("due");
    // A read can leave something to save too: an entry in the audit trail.
    this.#setAlarmWithin(opened.db.settings.checkpointIntervalMs);
    return opened;
  }

  #open(): Promise<Opened> {
    this.#opening ??= this.#start().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  async #start(): Promise<Opened> {
    const { settings: all, serve } = readHosted(objectSettings, this.#options, { ...this.#env });
    const settings = pickSettings(databaseSettings, all);
    this.#logger = new Logger(all.logLevel, this.#clock, this.#options.log);
    const [sql, clock, core] = [objectSql(this.#storage), this.#clock, await loadCore(this.#module)];
    // An alarm that is set in the same turn as a write is stored with it, or not at all.
    const onWrite = (): void => this.#setAlarmWithin(settings.checkpointIntervalMs);
    const log = new SqlLog({ sql, core, clock, settings: all, onWrite, onFailure: (error) => this.#report(error) });
    const store = new SqliteStore({ ...sql, transaction: (work) => log.room.transaction(work) }, core);
    // In full storage, the replay may need the space of the records that the checkpoint covers.
    await log.release(readCheckpoint(store)?.seqno ?? 0);
    const warn = (message: string): void => this.#logger?.log("warn", message);
    const db = new Database(await startLocal({ log, store, core, clock, settings, warn }), settings);
    return { db, handler: serve(db) };
  }

  #report({ code, message }: EbbdbError): void {
    this.#logger?.log("error", "the object's storage has a problem", { code, error: message });
  }

  #setAlarmWithin(delayMs: number): void {
    const timeMs = this.#clock.now() + delayMs;
    if (timeMs >= this.#alarmMs) return;
    this.#alarmMs = timeMs;
    this.#storage.setAlarm(timeMs).catch((error: unknown) => {
      this.#alarmMs = Number.POSITIVE_INFINITY;
      this.#report(storageError("set the alarm", error));
    });
  }
}
