import type { Catalog, Series } from "./catalog.ts";
import type { HotTier } from "./hot-tier.ts";
import type { Retention } from "./retention.ts";
import type { RunHost } from "./runs/host.ts";
import { Reader } from "./runs/reader.ts";
import { MAX_TIME, MIN_TIME, type Run } from "./runs/run.ts";
import { type Backfill, runningBackfills, type Signal } from "./schema.ts";

/** Each may need a slot from the store. */
const ROWS_A_STEP = 1024;

/** Every run with a series' raw events. */
export function eventRuns({ runSet }: Series): Run[] {
  return [...runSet.of("fresh"), ...runSet.of("events"), ...runSet.of("archive")];
}

/**
 * Rebuilds the scores of new half-lives from stored events. Its place is part of the signal, and so is saved by the
 * same checkpoint as the scores that it has changed: after a crash it counts no event twice.
 */
export class Backfiller {
  /** Whether state has changed since this was last cleared. */
  hasProgressed = false;
  readonly #host: RunHost;
  readonly #catalog: Catalog;
  readonly #tier: HotTier;
  readonly #retention: Retention;
  readonly #waiting: Set<Signal>;
  #open: { backfill: Backfill; reader: Reader } | undefined;

  constructor(host: RunHost, catalog: Catalog, tier: HotTier, retention: Retention) {
    this.#host = host;
    this.#catalog = catalog;
    this.#tier = tier;
    this.#retention = retention;
    this.#waiting = new Set([...catalog.signals.values()].filter((signal) => runningBackfills(signal).length > 0));
  }

  /** From when a signal's events are all still there. It may read the store. */
  eventsFrom(signal: Signal): number {
    const horizons = this.#catalog.seriesOf(signal).map(({ number }) => this.#retention.visible(number, signal).events);
    return Math.max(MIN_TIME, ...horizons);
  }

  /** Starts on columns that have just been set to 0. */
  begin(signal: Signal, columns: number[], from: number): void {
    if (columns.length === 0 || signal.oldest === null) return;
    const series = this.#catalog.seriesOf(signal).map(({ number }) => number);
    const backfill = { columns, from, until: this.#catalog.arrival, series, eventsDone: 0, eventsInAll: signal.events };
    signal.backfills = [...runningBackfills(signal), backfill];
    for (const [number, column] of signal.columns.entries()) {
      if (columns.includes(number) && signal.oldest < from) column.eventsFrom = from;
    }
    this.#waiting.add(signal);
  }

  /** Works for about a millisecond, and says whether more is waiting. */
  step(): boolean {
    const [signal] = this.#waiting;
    if (signal === undefined) return false;
    const [backfill] = runningBackfills(signal);
    const series = this.#catalog.series[backfill?.series[0] ?? -1];
    try {
      if (backfill && series) this.#advance(backfill, series);
      else {
        // Its half-lives may have been removed before it was done.
        this.#closeReader();
        this.#waiting.delete(signal);
      }
    } catch (error) {
      // The reader is ahead of the saved place, so the next step needs a new one.
      this.#closeReader();
      throw error;
    }
    return true;
  }

  /** Does all that is left, in one go. */
  finish(): void {
    while (this.step());
  }

  #advance(backfill: Backfill, series: Series): void {
    const tier = this.#tier;
    const reader = this.#readerOf(backfill, series);
    const rows = reader.step(ROWS_A_STEP);
    tier.wasm.readRowIds(series.handle, rows.address, rows.length, rows.count);
    try {
      tier.loadBatch();
      const columnBits = backfill.columns.reduce((bits, column) => bits | (1 << column), 0);
      tier.wasm.backfillRows(rows.address, columnBits, backfill.until);
    } finally {
      tier.endBatch();
    }
    const [last] = reader.decode(rows, rows.count - 1);
    if (last) backfill.floor = { entity: last.entity, time: last.time, arrival: last.arrival + 1 };
    backfill.eventsDone += rows.count;
    series.changes++;
    this.hasProgressed = true;
    tier.changed(0);
    if (reader.more) return;
    this.#closeReader();
    backfill.series.shift();
    backfill.floor = undefined;
  }

  #readerOf(backfill: Backfill, series: Series): Reader {
    if (this.#open?.backfill === backfill) return this.#open.reader;
    this.#closeReader();
    this.#tier.freezeEvents(series);
    const { floor, from } = backfill;
    const reading = { runs: eventRuns(series), floor, oneEntity: false, from, to: MAX_TIME, firstArrival: 0, grain: 0 };
    this.#open = { backfill, reader: new Reader(this.#host, reading) };
    return this.#open.reader;
  }

  #closeReader(): void {
    this.#open?.reader.close();
    this.#open = undefined;
  }
}
