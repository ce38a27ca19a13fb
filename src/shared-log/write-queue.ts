import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import type { LogEntry, LogListener, LogRecord } from "../log/log.ts";
import { RECORD_OVERHEAD_BYTES } from "./batch.ts";

/** A queued write. One with no entry only waits for a batch to be written, as `claim` does. */
export interface Waiter extends PromiseWithResolvers<LogRecord | undefined> {
  entry: LogEntry | undefined;
}

interface QueueSettings {
  eventualFlushDelayMs: number;
  maxQueuedBytes: number;
}

const sizeOf = (entry: LogEntry | undefined): number => (entry ? RECORD_OVERHEAD_BYTES + entry.body.length : 0);

function ignore(): void {}

/** Group commit for a shared log: entries gather here while one batch is in flight. */
export class WriteQueue {
  /** The number and size of the entries that are queued or in flight. */
  records = 0;
  bytes = 0;
  readonly #clock: Clock;
  readonly #settings: QueueSettings;
  readonly #onDue: () => void;
  #waiting: Waiter[] = [];
  #taken: Waiter[] = [];
  #due = false;
  #turnPending = false;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock, settings: QueueSettings, onDue: () => void) {
    this.#clock = clock;
    this.#settings = settings;
    this.#onDue = onDue;
  }

  /** Whether a batch should be written now. */
  get due(): boolean {
    return this.#due && this.#waiting.length > 0;
  }

  add(entry: LogEntry | undefined): Waiter["promise"] {
    if (this.bytes >= this.#settings.maxQueuedBytes) {
      const message = "writes are arriving faster than the shared log takes them; try again shortly";
      throw new EbbdbError("overloaded", message, { retryAfterMs: 1000 });
    }
    const waiter = { ...Promise.withResolvers<LogRecord | undefined>(), entry };
    this.#waiting.push(waiter);
    this.records += entry ? 1 : 0;
    this.bytes += sizeOf(entry);
    const level = entry?.durability.level;
    if (level === "eventual") waiter.promise.catch(ignore);
    if (level === "eventual" && this.bytes < this.#settings.maxQueuedBytes / 16) {
      this.#cancelTimer ??= this.#clock.setTimer(this.#settings.eventualFlushDelayMs, this.#makeDue);
    } else if (this.#taken.length > 0) this.#due = true;
    else if (level !== "batched") queueMicrotask(this.#makeDue);
    else if (!this.#turnPending) {
      // Requests that have already arrived get their turn first, and join the batch.
      this.#turnPending = true;
      this.#clock.yield().then(() => {
        this.#turnPending = false;
        this.#makeDue();
      });
    }
    return waiter.promise;
  }

  /** Resolves once everything added so far is durable. */
  async flush(): Promise<void> {
    const newest = this.#waiting.at(-1) ?? this.#taken.at(-1);
    this.#makeDue();
    await newest?.promise;
  }

  /** The next batch: the oldest entry, and those after it that fit. */
  take(roomBytes: number): Waiter[] {
    let bytes = 0;
    const tooMany = this.#waiting.findIndex(({ entry }, index) => {
      bytes += sizeOf(entry);
      return index > 0 && bytes > roomBytes;
    });
    this.#taken = this.#waiting.splice(0, tooMany < 0 ? this.#waiting.length : tooMany);
    if (this.#waiting.length === 0) this.#clearDue();
    return this.#taken;
  }

  /** Resolves the batch in flight with its records. The listener sees each record before its writer does. */
  settle(records: readonly LogRecord[], listener: LogListener | undefined): void {
    const waiters = this.#taken;
    this.#taken = [];
    this.records -= records.length;
    let next = 0;
    for (const { entry, resolve } of waiters) {
      const record = entry && records[next++];
      this.bytes -= sizeOf(entry);
      if (record) listener?.(record, entry);
      resolve(record);
    }
  }

  /** Rejects every waiter, and returns the number of `eventual` entries, which were already acknowledged. */
  refuse(error: EbbdbError): number {
    const waiters = [...this.#taken, ...this.#waiting];
    for (const waiter of waiters) waiter.reject(error);
    [this.#taken, this.#waiting, this.records, this.bytes] = [[], [], 0, 0];
    this.#clearDue();
    return waiters.filter(({ entry }) => entry?.durability.level === "eventual").length;
  }

  readonly #makeDue = (): void => {
    if (this.#waiting.length === 0) return;
    this.#due = true;
    this.#onDue();
  };

  #clearDue(): void {
    this.#due = false;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }
}
