import { FRAME_OVERHEAD_BYTES } from "../../wasm/frames.ts";
import type { Clock } from "../base/clock.ts";
import type { LogEntry, LogRecord } from "./log.ts";
import type { LogMeter } from "./log-meter.ts";
import type { SegmentWriter } from "./segment-writer.ts";
import type { LogSettings } from "./settings.ts";

interface Waiter {
  record: LogRecord;
  entry: LogEntry | undefined;
  resolve(record: LogRecord): void;
  reject(error: unknown): void;
}

/** What a {@link GroupCommit} works with and reports to. */
export interface GroupCommitOptions {
  writer: Pick<SegmentWriter, "batchBytes" | "commit">;
  clock: Clock;
  settings: LogSettings;
  meter: LogMeter;
  /** Hears of each durable record, in order, before its writer does. */
  onDurable(record: LogRecord, entry: LogEntry | undefined): void;
  /** Hears of the first failure, after which nothing more is written, and gives the error for all who wait. */
  onFailure(cause: unknown): unknown;
}

function ignore(): void {}

/** Lets one write and one sync serve everyone who is waiting, while the next batch fills. */
export class GroupCommit {
  readonly #options: GroupCommitOptions;
  #queue: Waiter[] = [];
  /** Of the queue and of the batch on its way to the disk. */
  #bytes = 0;
  #flushing = false;
  /** Records up to this one are flushed as soon as the disk is free. */
  #dueSeqno = 0;
  /** The tightest bounds of the records in the queue. */
  #maxRecords = Number.POSITIVE_INFINITY;
  #deadlineMs = Number.POSITIVE_INFINITY;
  #microtaskPending = false;
  #turnPending = false;
  #cancelTimer: (() => void) | undefined;
  #newest: Promise<unknown> = Promise.resolve();

  constructor(options: GroupCommitOptions) {
    this.#options = options;
  }

  /** The bytes that are not durable yet. */
  get pendingBytes(): number {
    return this.#bytes;
  }

  /** Queues a record. One without an entry is the log's own, and is flushed at once. */
  add(record: LogRecord, entry: LogEntry | undefined): Promise<LogRecord> {
    const { clock, settings } = this.#options;
    const durable = new Promise<LogRecord>((resolve, reject) => {
      this.#queue.push({ record, entry, resolve, reject });
    });
    this.#newest = durable;
    this.#bytes += FRAME_OVERHEAD_BYTES + record.body.length;
    const durability = entry?.durability;
    if (durability === undefined || durability.level === "eventual") durable.catch(ignore);

    if (durability?.level === "eventual") {
      this.#cancelTimer ??= clock.setTimer(settings.eventualFlushDelayMs, this.#flushAll);
      if (this.#queue.length >= settings.flushRecords || this.#bytes >= this.#options.writer.batchBytes) {
        this.#flushAfterTurn(record.seqno);
      }
    } else if (durability?.level === "batched") {
      this.#flushAfterTurn(record.seqno);
      if (!this.#flushing) {
        const nowMs = clock.monotonic();
        this.#maxRecords = Math.min(this.#maxRecords, durability.maxBatch ?? settings.flushRecords);
        this.#deadlineMs = Math.min(this.#deadlineMs, nowMs + (durability.maxDelayMs ?? settings.flushDelayMs));
        if (this.#queue.length >= this.#maxRecords || nowMs >= this.#deadlineMs) this.#flushNow(record.seqno);
      }
    } else {
      this.#flushNow(record.seqno);
    }
    return durable;
  }

  /** Makes everything queued so far durable. */
  async flush(): Promise<void> {
    this.#flushAll();
    await this.#newest;
  }

  readonly #flushAll = (): void => {
    this.#stopTimer();
    const newest = this.#queue.at(-1);
    if (newest !== undefined) this.#flushNow(newest.record.seqno);
  };

  // In a microtask, so that the caller's own run of appends shares the flush and never hears of a failure inside one.
  #flushNow(seqno: number): void {
    this.#dueSeqno = seqno;
    if (this.#flushing || this.#microtaskPending) return;
    this.#microtaskPending = true;
    queueMicrotask(this.#afterMicrotask);
  }

  readonly #afterMicrotask = (): void => {
    this.#microtaskPending = false;
    this.#start();
  };

  // Requests that have already arrived get their turn first, and join the batch. No timer is involved.
  #flushAfterTurn(seqno: number): void {
    this.#dueSeqno = seqno;
    if (this.#flushing || this.#turnPending) return;
    this.#turnPending = true;
    this.#options.clock.yield().then(this.#afterTurn);
  }

  readonly #afterTurn = (): void => {
    this.#turnPending = false;
    this.#start();
  };

  #start(): void {
    const { writer, clock, meter, onDurable } = this.#options;
    const oldest = this.#queue[0];
    if (this.#flushing || oldest === undefined || oldest.record.seqno > this.#dueSeqno) return;
    const room = writer.batchBytes;
    const records: LogRecord[] = [];
    let bytes = 0;
    for (const { record } of this.#queue) {
      const size = FRAME_OVERHEAD_BYTES + record.body.length;
      if (records.length > 0 && bytes + size > room) break;
      records.push(record);
      bytes += size;
    }
    const batch = this.#queue;
    this.#queue = batch.splice(records.length);
    if (this.#queue.length === 0) this.#stopTimer();
    this.#maxRecords = this.#deadlineMs = Number.POSITIVE_INFINITY;
    this.#flushing = true;
    const startMs = clock.monotonic();
    writer.commit(records).then(
      () => {
        meter.flushed(records.length, bytes, clock.monotonic() - startMs);
        this.#bytes -= bytes;
        this.#flushing = false;
        // First, so that the disk works on the next batch while this one is applied.
        this.#start();
        for (const { record, entry, resolve } of batch) {
          onDurable(record, entry);
          resolve(record);
        }
      },
      (cause) => this.#fail(batch, cause),
    );
  }

  // What is queued fails too: written behind a hole, it could never be read back.
  #fail(batch: Waiter[], cause: unknown): void {
    const waiters = [...batch, ...this.#queue];
    this.#queue = [];
    this.#stopTimer();
    const error = this.#options.onFailure(cause);
    for (const waiter of waiters) waiter.reject(error);
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }
}
