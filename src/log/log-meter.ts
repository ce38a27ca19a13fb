import type { Histogram, LogStats, RecoveryReport } from "./log.ts";

const SYNC_SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];
const BATCH_RECORDS = [1, 2, 4, 8, 16, 32, 64, 128, 256, 1024];

function histogram(bounds: readonly number[]): Histogram {
  return { bounds, counts: new Array(bounds.length + 1).fill(0), sum: 0 };
}

function observe(into: Histogram, value: number): void {
  let bucket = 0;
  while (value > (into.bounds[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
  into.counts[bucket] = (into.counts[bucket] ?? 0) + 1;
  into.sum += value;
}

/** Keeps a log's figures. */
export class LogMeter {
  recovery: RecoveryReport = { validRecords: 0, invalidRecords: 0, bytesCut: 0, durationMs: 0, quarantined: [] };
  readonly #syncSeconds = histogram(SYNC_SECONDS);
  readonly #batchRecords = histogram(BATCH_RECORDS);
  #bytesWritten = 0;

  /** Counts a batch that has become durable. */
  flushed(records: number, bytes: number, durationMs: number): void {
    this.#bytesWritten += bytes;
    observe(this.#batchRecords, records);
    observe(this.#syncSeconds, durationMs / 1000);
  }

  /** A copy of the figures so far. */
  stats(segments: number): LogStats {
    return structuredClone({
      segments,
      bytesWritten: this.#bytesWritten,
      syncSeconds: this.#syncSeconds,
      batchRecords: this.#batchRecords,
      recovery: this.recovery,
    });
  }
}
