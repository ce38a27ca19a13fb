import type { Clock } from "../../base/clock.ts";
import { HOUR_MS, MINUTE_MS } from "../../base/time.ts";
import { chooseMeasure, type Measure } from "../../signals/measure.ts";
import type { Column } from "./column.ts";
import type { SharedColumn } from "./column-set.ts";
import type { Demand } from "./demands.ts";
import type { ColumnExports } from "./exports.ts";
import type { Layout, PlacedMeasure, PlacedTerm } from "./layout.ts";

/** A profile whose columns are ready. */
export interface Prepared {
  wasm: ColumnExports;
  layout: Layout;
  demand: Demand;
  /** The handle of the table of the kind that it ranks. */
  table: number;
  /** By their numbers in the layout. */
  columns: readonly SharedColumn[];
  measure(name: string): Measure;
}

/** A profile's bounds in the core, for one span of time. */
export interface Bounds {
  readonly demand: Demand;
  readonly startMs: number;
  readonly endMs: number;
  /** On the terms that read the ranked entities' own measures. */
  readonly own: number;
  /** For each term: those on the related entities if it reads a measure through `via`, and otherwise 0. */
  readonly related: readonly number[];
  /** Undefined until a search uses them. */
  usedMs: number | undefined;
}

/**
 * The longer a span, the less often all bounds are computed, and the looser they are. Both lengths divide an hour, so no
 * span crosses the end of a window of hours or days.
 */
const SPAN_MS = 10 * MINUTE_MS;
const SHORT_SPAN_MS = MINUTE_MS;
/** How long before a span ends the bounds of the next are started, so that no search waits for them. */
const LEAD_MS = 10_000;
/** The present span, the one before for its cursors, and one more for the next or for an `at` far ahead. */
const SPANS_A_PROFILE = 3;
/** A profile that is asked for less often waits with its bounds, and then computes each once for many events. */
const BUSY_MS = 100;
const ROWS_A_STEP = 16_384;

/** A reading in the core, at one time or over a span. */
export function createReading(
  prepared: Prepared,
  { name, column }: PlacedMeasure,
  atMs: number,
  endMs?: number,
): number {
  const { wasm } = prepared;
  const measure = prepared.measure(name);
  chooseMeasure(wasm, measure, atMs);
  const reading = wasm.createReading(handleOf(prepared, column));
  if (endMs === undefined) return reading;
  // The end of a span belongs to the next window.
  chooseMeasure(wasm, measure, measure.windowMinutes > 0 ? endMs - 1 : endMs);
  wasm.extendReading(reading);
  return reading;
}

/** A term in the core, at one time or over a span. */
export function createTerm(prepared: Prepared, { term, measures }: PlacedTerm, atMs: number, endMs?: number): number {
  const [of = 0, to = 0] = measures.map((measure) => createReading(prepared, measure, atMs, endMs));
  const { prior = 0, smoothing = 1 } = term.ratio ?? {};
  return prepared.wasm.createTerm(term.weight ?? 1, term.scale === "log", of, to, prior * smoothing, smoothing);
}

/** The handle of a column by its number in the layout, or 0 for none. */
export function handleOf({ columns }: Prepared, number: number | undefined): number {
  return number === undefined ? 0 : (columns[number] as SharedColumn).column.handle;
}

/** The handle of the table that a relation leads to, or of the ranked one if there is no relation. */
export function tableAt({ columns, table }: Prepared, via: number | undefined): number {
  const column = via === undefined ? undefined : columns[via]?.column;
  return column && "related" in column && column.related ? column.related.handle : table;
}

function createBounds(prepared: Prepared, atMs: number): Bounds {
  const { wasm, layout, demand, table } = prepared;
  const halfLives = layout.terms.flatMap(({ measures }) => measures.map(({ name }) => prepared.measure(name).halfLife));
  const spanMs = halfLives.some((micros) => micros > 0 && micros < HOUR_MS * 1000) ? SHORT_SPAN_MS : SPAN_MS;
  const startMs = Math.floor(atMs / spanMs) * spanMs;
  const endMs = startMs + spanMs;
  const own = wasm.createBounds(table);
  const boosted = new Set(layout.terms.flatMap(({ via }) => (via === undefined ? [] : handleOf(prepared, via))));
  for (const relation of boosted) wasm.addBoundedRelation(own, relation);
  const related = layout.terms.map((term) => {
    if (term.edges !== undefined) return 0;
    const bounds = term.via === undefined ? own : wasm.createBounds(tableAt(prepared, term.via));
    wasm.addBoundedTerm(bounds, createTerm(prepared, term, startMs, endMs));
    return bounds === own ? 0 : bounds;
  });
  return { demand, startMs, endMs, own, related, usedMs: undefined };
}

/** The bounds of the profiles that are in use. A search brings those that it needs up to date. */
export class BoundsCache {
  readonly #wasm: ColumnExports;
  readonly #clock: Clock;
  readonly #wake: () => void;
  /** Least recently used first. */
  readonly #all = new Set<Bounds>();
  readonly #byDemand = new Map<Demand, Bounds[]>();
  #latest: Bounds | undefined;

  constructor(wasm: ColumnExports, clock: Clock, wake: () => void) {
    this.#wasm = wasm;
    this.#clock = clock;
    this.#wake = wake;
  }

  /** The bounds for a time. Call `refresh` until they are up to date. */
  at(prepared: Prepared, atMs: number): Bounds {
    const bounds = this.#find(prepared, atMs);
    bounds.usedMs = this.#clock.monotonic();
    if (bounds !== this.#latest) {
      this.#all.delete(bounds);
      this.#all.add(bounds);
      this.#latest = bounds;
    }
    if (bounds.endMs - atMs < LEAD_MS && this.#find(prepared, bounds.endMs).usedMs === undefined) this.#wake();
    return bounds;
  }

  /** Does a step of the work. True once the bounds hold every change. */
  refresh({ own, related }: Bounds): boolean {
    const isDone = (handle: number): boolean => handle === 0 || this.#wasm.refreshBounds(handle, ROWS_A_STEP) !== 0;
    return isDone(own) && related.every(isDone);
  }

  /** Keeps the bounds of a busy profile up to date as events arrive, while their rows are in the processor's cache. */
  followEvents(): void {
    const latest = this.#latest;
    if (latest && this.#clock.monotonic() - (latest.usedMs ?? 0) < BUSY_MS) this.refresh(latest);
    else this.#latest = undefined;
  }

  /** Drops the bounds that are unused, and works on those of spans that are about to start. True if there is more. */
  work(): boolean {
    const oldestMs = this.#clock.monotonic() - SPAN_MS;
    for (const bounds of this.#all) if ((bounds.usedMs ?? oldestMs) < oldestMs) this.#drop(bounds);
    for (const [demand, spans] of this.#byDemand)
      if (demand.usedMs < oldestMs) for (const one of spans) this.#drop(one);
    return [...this.#all].some((bounds) => bounds.usedMs === undefined && !this.refresh(bounds));
  }

  /** Drops the least recently used, unless those are the last. Says whether it did. */
  dropOldest(): boolean {
    const [oldest, other] = this.#all;
    if (other) this.#drop(oldest as Bounds);
    return other !== undefined;
  }

  dropOf(demand: Demand): void {
    for (const bounds of this.#byDemand.get(demand) ?? []) this.#drop(bounds);
  }

  /** Drops the bounds of every profile that holds a column or, having just replaced it, did. */
  dropReading(column: Column): void {
    for (const demand of this.#byDemand.keys()) {
      if (demand.columns?.some((shared) => shared.column === column || !shared.isLoaded)) this.dropOf(demand);
    }
  }

  #find(prepared: Prepared, atMs: number): Bounds {
    const { demand } = prepared;
    const found = this.#byDemand.get(demand)?.find(({ startMs, endMs }) => startMs <= atMs && atMs < endMs);
    if (found) return found;
    const spans = [...this.#all].filter((bounds) => bounds.demand === demand);
    if (spans.length === SPANS_A_PROFILE) this.#drop(spans.shift() as Bounds);
    const bounds = createBounds(prepared, atMs);
    this.#byDemand.set(demand, [...spans, bounds]);
    this.#all.add(bounds);
    return bounds;
  }

  #drop(bounds: Bounds): void {
    const others = (this.#byDemand.get(bounds.demand) ?? []).filter((other) => other !== bounds);
    if (others.length > 0) this.#byDemand.set(bounds.demand, others);
    else this.#byDemand.delete(bounds.demand);
    this.#all.delete(bounds);
    if (bounds === this.#latest) this.#latest = undefined;
    for (const handle of [bounds.own, ...bounds.related]) if (handle !== 0) this.#wasm.freeBounds(handle);
  }
}
