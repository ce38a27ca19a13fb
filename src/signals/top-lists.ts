import { fromUtf8 } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { MINUTE_MS } from "../base/time.ts";
import type { Series } from "./catalog.ts";
import type { HotTier } from "./hot-tier.ts";
import { chooseMeasure, type Measure, windowEnd } from "./measure.ts";
import type { Place, TopEntries } from "./places.ts";
import { type RunHost, SLICE_ENTRIES } from "./runs/host.ts";

/** A page of one series' list. */
export interface PageRequest {
  series: Series;
  measure: Measure;
  atMs: number;
  limit: number;
  below: Place | undefined;
  /** Entities that may have fallen at or after this arrival number are left out. */
  since: number;
}

/** A page, without its mark. */
export type Page = Omit<TopEntries, "mark">;

interface List {
  name: string;
  handle: number;
  capacity: number;
  startsAtTop: boolean;
  keepMs: number;
  /** How many pages had been read from any list when one was last read from this. */
  lastRead: number;
  /** `lastRead` and the time when `expire` last saw it change. */
  seen: [lastRead: number, timeMs: number];
}

const LEAST_CAPACITY = 128;
const PAGING_CAPACITY = 4096;
const MOST_PAGING_CAPACITY = 16_384;
/** Each list slows every write to its series a little, so few are kept for one measure, and none for long unread. */
const LISTS_A_MEASURE = 4;
const KEEP_MS = 60 * MINUTE_MS;
const MOST_BUILDS = 8;
const MEMBERS_A_STEP = 128;
const ENTRY_BYTES = 32;
const MOST_ID_BYTES = 512;

/** The top lists that the core keeps up to date. They are only a cache: one that runs short is rebuilt from the runs. */
export class TopLists {
  readonly #host: RunHost;
  readonly #tier: HotTier;
  readonly #clock: Clock;
  readonly #most: number;
  readonly #lists = new Map<string, List[]>();
  readonly #builds = new Map<string, Promise<unknown>>();
  #reads = 0;
  #expiredMs = 0;

  constructor(host: RunHost, tier: HotTier, clock: Clock, most: number) {
    this.#host = host;
    this.#tier = tier;
    this.#clock = clock;
    this.#most = most;
  }

  /** A page, if a list can give it. */
  read(request: PageRequest): Page | undefined {
    for (const list of this.#lists.get(this.#nameOf(request)) ?? []) {
      const page = this.#readList(list, request);
      if (page) return page;
    }
    return undefined;
  }

  /**
   * Builds a list for a page, or waits for a build that is under way. Ask again if it gives no page: writes meanwhile
   * may have drained the list, and each `attempt` makes a larger one. `check` throws to stop it between slices.
   */
  async build(request: PageRequest, attempt: number, check: () => void): Promise<Page | undefined> {
    const name = this.#nameOf(request);
    const [first] = this.#builds.values();
    const running = this.#builds.get(name) ?? (this.#builds.size >= MOST_BUILDS ? first : undefined);
    if (running) return running.then(() => undefined);
    const building = this.#build(name, request, attempt, check).finally(() => this.#builds.delete(name));
    this.#builds.set(
      name,
      building.catch(() => undefined),
    );
    return building;
  }

  /** Whether a call of `build` now would only wait. */
  isBusy(request: PageRequest): boolean {
    return this.#builds.has(this.#nameOf(request)) || this.#builds.size >= MOST_BUILDS;
  }

  /** Drops the lists that nobody reads any more. */
  expire(): void {
    const nowMs = this.#clock.monotonic();
    if (nowMs - this.#expiredMs < 10_000) return;
    this.#expiredMs = nowMs;
    for (const list of [...this.#lists.values()].flat()) {
      if (list.seen[0] !== list.lastRead) list.seen = [list.lastRead, nowMs];
      else if (nowMs - list.seen[1] > list.keepMs) this.#drop(list);
    }
  }

  /** A correction of the clock changes slots behind the lists' backs, so no list from before it is found again. */
  #nameOf({ series, measure, atMs }: PageRequest): string {
    return `${series.number}${measure.order}@${windowEnd(measure, atMs)}c${this.#host.shifts.length}`;
  }

  #choose({ measure, atMs, below }: PageRequest): void {
    const { wasm } = this.#tier;
    chooseMeasure(wasm, measure, atMs);
    if (below) wasm.chooseStart(below.level, below.fraction, ...this.#host.placeId(below.entity));
    else wasm.chooseStart(0, 0, 0, 0);
  }

  #readList(list: List, request: PageRequest): Page | undefined {
    const { wasm, core } = this.#tier;
    const out = this.#tier.space(request.limit * (ENTRY_BYTES + MOST_ID_BYTES));
    const textAt = out + request.limit * ENTRY_BYTES;
    this.#choose(request);
    const count = wasm.readTopList(list.handle, request.limit, request.since, out, textAt);
    if (count < 0) return undefined;
    list.lastRead = ++this.#reads;
    const textBytes = this.#host.result(1);
    const text = textBytes === 0 ? "" : fromUtf8(core.bytes.subarray(textAt, textAt + textBytes));
    const { doubles } = core;
    const entries: Page["entries"] = [];
    for (let at = out / 8, from = 0; entries.length < count; at += ENTRY_BYTES / 8) {
      const id = doubles[at + 3] as number;
      let entity: string;
      if (id >= 0) entity = String(id);
      else {
        // Only in ASCII are the lengths in bytes also those in the string.
        if (text.length === textBytes) entity = text.slice(from, from - id);
        else entity = fromUtf8(core.bytes.subarray(textAt + from, textAt + from - id));
        from -= id;
      }
      const value = doubles[at] as number;
      entries.push({ entity, value, level: doubles[at + 1] as number, fraction: doubles[at + 2] as number });
    }
    return { entries, more: this.#host.result(0) === 1 };
  }

  /** Where a new list starts, and how much it holds. */
  #shapeFor(name: string, { limit, below }: PageRequest, attempt: number): { start?: Place; capacity: number } {
    const least = Math.max(LEAST_CAPACITY, 2 * limit + 2);
    if (below === undefined) return { capacity: least * 4 ** attempt };
    const lists = this.#lists.get(name) ?? [];
    // Most readers stop after a few pages, and one long list from the top serves them all, wherever their pages end.
    const hasLongTop = lists.some((list) => list.startsAtTop && list.capacity >= PAGING_CAPACITY);
    if (attempt === 0 && !hasLongTop) return { capacity: PAGING_CAPACITY };
    // Someone who reads on and on gets more from each scan.
    const capacity = Math.min(MOST_PAGING_CAPACITY, 2 * Math.max(least, ...lists.map((list) => list.capacity)));
    return { start: below, capacity: capacity * 4 ** Math.max(0, attempt - 1) };
  }

  async #build(name: string, request: PageRequest, attempt: number, check: () => void): Promise<Page | undefined> {
    const { series, measure } = request;
    const { wasm } = this.#tier;
    const { start, capacity } = this.#shapeFor(name, request, attempt);
    this.#tier.freezeSlots(series);
    this.#choose({ ...request, below: start });
    // One list takes the runs as they are now, and the other every change from now on.
    const scanned = wasm.createTopList(series.handle, capacity, false);
    const live = wasm.createTopList(series.handle, capacity, true);
    const changes = series.changes;
    let handle = 0;
    try {
      await this.#scan(scanned, request, check);
      if (series.changes === changes) wasm.follow(scanned);
      else await this.#offerAgain(live, scanned, check);
      if (name !== this.#nameOf(request)) return undefined;
      handle = series.changes === changes ? scanned : live;
    } finally {
      for (const other of [scanned, live]) if (other !== handle) wasm.freeTopList(other);
    }
    const keepMs = Math.min(KEEP_MS, measure.bucketMinutes * MINUTE_MS || KEEP_MS);
    const list: List = { name, handle, capacity, startsAtTop: !start, keepMs, lastRead: 0, seen: [-1, 0] };
    const page = this.#readList(list, request);
    this.#keep(list);
    return page;
  }

  async #scan(list: number, { series, measure, atMs }: PageRequest, check: () => void): Promise<void> {
    const { wasm } = this.#tier;
    const runs = series.runSet.of("slots");
    // The oldest runs may hold nothing in the window. A newer one must be read even so: it may hide a deleted slot.
    const from = measure.windowMinutes === 0 ? -Infinity : windowEnd(measure, atMs) - measure.windowMinutes;
    const merge = this.#host.merge(runs.slice(0, runs.findLastIndex((run) => run.info.maxTime >= from) + 1), true);
    try {
      for (;;) {
        wasm.setBudget(8 * SLICE_ENTRIES);
        if (!this.#host.drive(() => wasm.stepScan(list, merge.handle))) return;
        await this.#clock.yield();
        check();
      }
    } finally {
      merge.close();
    }
  }

  /** An entity that the scan left out and that has not changed since is below the scan's bound, so this is all. */
  async #offerAgain(live: number, scanned: number, check: () => void): Promise<void> {
    const tier = this.#tier;
    const count = tier.wasm.adoptBound(live, scanned);
    for (let from = 0; from < count; from += MEMBERS_A_STEP) {
      if (from > 0) await this.#clock.yield();
      check();
      try {
        tier.wasm.readMembers(scanned, from, Math.min(MEMBERS_A_STEP, count - from));
        tier.loadBatch();
        tier.wasm.offerBatch(live);
      } finally {
        tier.endBatch();
      }
    }
  }

  #keep(list: List): void {
    const byAge = (lists: List[]): List[] => lists.toSorted((left, right) => right.lastRead - left.lastRead);
    const siblings = this.#lists.get(list.name) ?? [];
    const replaced = siblings.filter((other) => other.startsAtTop && list.startsAtTop);
    const surplus = byAge(siblings.filter((other) => !other.startsAtTop)).slice(LISTS_A_MEASURE - 1);
    for (const other of [...replaced, ...surplus]) this.#drop(other);
    for (const other of byAge([...this.#lists.values()].flat()).slice(this.#most - 1)) this.#drop(other);
    this.#lists.set(list.name, [...(this.#lists.get(list.name) ?? []), list]);
  }

  #drop(list: List): void {
    const rest = (this.#lists.get(list.name) ?? []).filter((other) => other !== list);
    if (rest.length > 0) this.#lists.set(list.name, rest);
    else this.#lists.delete(list.name);
    this.#tier.wasm.freeTopList(list.handle);
  }
}
