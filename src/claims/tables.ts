import { decodeJson, encodeJson, fromHex, toHex } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import type { Timeline } from "../engine/timeline.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import type { Store, StoreWrite } from "../store/store.ts";
import type { Commit } from "./layout.ts";

/** A row, with what its key holds past the prefix that found it. */
export interface Found {
  suffix: string;
  value: Uint8Array;
}

const SLICE_STEP_ROWS = 64;

/** The value of a row that says all in its key. */
export const NO_VALUE: Uint8Array = new Uint8Array(1);

/** The store, read by hex keys. */
export class Tables {
  readonly #store: Store;
  readonly #timeline: Timeline;

  constructor(store: Store, timeline: Timeline) {
    this.#store = store;
    this.#timeline = timeline;
  }

  /** Whether any row's `commitMs` may differ from its `timeOf`. */
  get hasMisdatedCommits(): boolean {
    return this.#timeline.corrections.length > 0;
  }

  /** When a row was committed. It holds what the clock said then, which may have been corrected since. */
  timeOf({ seqno, commitMs }: Commit): number {
    return this.#timeline.correctedMs(seqno, commitMs);
  }

  /** Runs many reads, and no write, for less than they would cost one by one. */
  readBatch<Result>(work: () => Result): Result {
    return this.#store.readBatch ? this.#store.readBatch(work) : work();
  }

  get(table: string, key: string): Uint8Array | undefined {
    return this.#store.get(table, fromHex(key));
  }

  json<Value>(table: string, key: string): Value | undefined {
    const value = this.get(table, key);
    return value === undefined ? undefined : decodeJson<Value>(value);
  }

  /** Rows under a prefix, from just past the suffix `after`. */
  scan(table: string, prefix: string, limit: number, after?: string, reverse = false): Found[] {
    const options = { limit, reverse, after: after ? fromHex(prefix + after) : undefined };
    const rows = this.#store.scanPrefix(table, fromHex(prefix), options);
    return rows.map((row) => ({ suffix: toHex(row.key.subarray(prefix.length / 2)), value: row.value }));
  }

  /** All rows under a prefix, a page at a time. */
  *pages(table: string, prefix: string, pageRows: number, after?: string): Generator<Found[]> {
    for (let from = after; ; ) {
      const page = this.scan(table, prefix, pageRows, from);
      if (page.length > 0) yield page;
      if (page.length < pageRows) return;
      from = page.at(-1)?.suffix;
    }
  }

  /** A slice of the rows under a prefix, keyed by their suffix. Rows that `read` makes nothing of are left out. */
  slice<Item>(
    table: string,
    prefix: string,
    request: SliceRequest,
    read: (row: Found) => Item | undefined,
    sizeOf: (item: Item, row: Found) => number = (_, row) => row.value.length,
  ): Slice<Item> {
    const entries: Slice<Item>["entries"] = [];
    let bytes = 0;
    for (const page of this.pages(table, prefix, Math.min(request.limit + 1, SLICE_STEP_ROWS), request.afterKey)) {
      for (const row of page) {
        const item = read(row);
        if (item === undefined) continue;
        if (entries.length === request.limit || bytes > LIMITS.pageBytes) return { entries, more: true };
        entries.push({ key: row.suffix, item });
        bytes += sizeOf(item, row);
      }
    }
    return { entries, more: false };
  }
}

/** Changes that will be committed together. Reads through it see them already. */
export class Draft {
  readonly #tables: Tables;
  /** For each table: rows by key, null if deleted. JSON rows stay objects, and may be changed in place. */
  readonly #changes = new Map<string, Map<string, Uint8Array | object | null>>();
  /** The changed suffixes under each prefix that `last` may be asked about. */
  readonly #groups = new Map<string, string[]>();

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  #changesOf(table: string): Map<string, Uint8Array | object | null> {
    let changes = this.#changes.get(table);
    if (changes === undefined) {
      changes = new Map();
      this.#changes.set(table, changes);
    }
    return changes;
  }

  has(table: string, key: string): boolean {
    const changed = this.#changesOf(table).get(key);
    return changed === undefined ? this.#tables.get(table, key) !== undefined : changed !== null;
  }

  json<Value>(table: string, key: string): Value | undefined {
    const changed = this.#changesOf(table).get(key);
    return changed === undefined ? this.#tables.json<Value>(table, key) : ((changed as Value | null) ?? undefined);
  }

  /** Sets a row to bytes or to JSON, or deletes it. */
  set(table: string, key: string, value: Uint8Array | object | null): void {
    this.#changesOf(table).set(key, value);
  }

  /** As `set`, for a row that `last` must find under this prefix. */
  setUnder(table: string, prefix: string, suffix: string, value: Uint8Array | null): void {
    this.set(table, prefix + suffix, value);
    const group = this.#groups.get(table + prefix);
    if (group === undefined) this.#groups.set(table + prefix, [suffix]);
    else group.push(suffix);
  }

  /** The last row under a prefix whose rows are changed only through `setUnder`. */
  last(table: string, prefix: string): Found | undefined {
    const group = this.#groups.get(table + prefix);
    if (group === undefined) return this.#tables.scan(table, prefix, 1, undefined, true)[0];
    const changes = this.#changesOf(table);
    const deleted = group.filter((suffix) => changes.get(prefix + suffix) === null).length;
    const stored = this.#tables.scan(table, prefix, deleted + 1, undefined, true);
    let last = stored.find((row) => !changes.has(prefix + row.suffix));
    for (const suffix of group) {
      const value = changes.get(prefix + suffix) as Uint8Array | null;
      if (value !== null && (last === undefined || suffix > last.suffix)) last = { suffix, value };
    }
    return last;
  }

  /** The lowest suffix under a prefix. */
  first(table: string, prefix: string): string | undefined {
    const changes = this.#changesOf(table);
    const changed = [...changes.keys()].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
    const isKept = (suffix: string): boolean => changes.get(prefix + suffix) !== null;
    const deleted = changed.filter((suffix) => !isKept(suffix)).length;
    const stored = this.#tables.scan(table, prefix, deleted + 1).map((row) => row.suffix);
    return [...changed, ...stored].filter(isKept).sort()[0];
  }

  /** The changes, for the store. */
  writes(): StoreWrite[] {
    const writes: StoreWrite[] = [];
    for (const [namespace, changes] of this.#changes) {
      for (const [hex, value] of changes) {
        const key = fromHex(hex);
        if (value === null) writes.push({ op: "delete", namespace, key });
        else writes.push({ op: "put", namespace, key, value: value instanceof Uint8Array ? value : encodeJson(value) });
      }
    }
    return writes;
  }
}
