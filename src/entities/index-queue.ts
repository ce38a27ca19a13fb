// The keys of the field index and the rows of incoming edges fall all over the store, so writing them with each batch
// would rewrite a page for almost every one. A batch instead appends its writes to a queue, and many batches' are made
// together in key order. A read of those namespaces first waits for the queue.
//
//   key     [number:u64]     counts up
//   value   some writes, as in write-rows.ts

import { numberKey, viewOf } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { compareKeys, EVERY_KEY, type Row, type RowWrite, type Store } from "../store/store.ts";
import { namespaceOf } from "./keys.ts";
import { packedWrites, scanPacked } from "./packed-keys.ts";
import { splitWriteRow } from "./write-rows.ts";
import { WriteSorter } from "./write-sorter.ts";

const QUEUE = "index-queue";
const ROWS_PER_READ = 256;
/** Background work starts once a quarter of `checkpointBytes` is queued, but within these bounds. */
const DUE_BYTES = { least: 64 << 10, most: 4 << 20 };
/** Writers wait at this many times that, and a pass holds no more in memory. */
const BEHIND_FACTOR = 2;
const WRITES_PER_STEP = 1024;
/** A pass over so few rows takes one step. */
const FEW_ROWS = 32;

/** Some rows for the queue, ready to commit. */
export interface Queued {
  writes: RowWrite[];
  /** Call it once the writes are committed, and before the next `prepare`. */
  committed(): void;
}

const numberOf = (key: Uint8Array): number => Number(viewOf(key).getBigUint64(0));
const isPacked = (namespace: string): boolean => namespace.startsWith(namespaceOf.index(""));

/** Of rows in key order, the last of each key. */
function lastOfEachKey(rows: readonly Row[]): Row[] {
  return rows.filter(
    (row, index) => index + 1 === rows.length || compareKeys(row.key, (rows[index + 1] as Row).key) !== 0,
  );
}

/** A forward scan that also finds some rows which are not stored. They must be in key order. */
function withRows(scan: Store["scanPrefix"], rows: readonly Row[]): Store["scanPrefix"] {
  return (namespace, prefix, options) => {
    const { after, limit } = options;
    const isWanted = ({ key }: Row): boolean =>
      prefix.every((byte, index) => key[index] === byte) && (after === undefined || compareKeys(key, after) > 0);
    const both = [...scan(namespace, prefix, options), ...rows.filter(isWanted).slice(0, limit)];
    return lastOfEachKey(both.sort((left, right) => compareKeys(left.key, right.key))).slice(0, limit);
  };
}

/** The writes of some of the queue's rows, gathered by namespace. */
class Changes {
  readonly sorters = new Map<string, WriteSorter>();

  add(row: Uint8Array): void {
    const [namespace, writes] = splitWriteRow(row);
    if (!this.sorters.has(namespace)) this.sorters.set(namespace, new WriteSorter(namespace));
    this.sorters.get(namespace)?.add(writes);
  }

  /** The writes, in parts of up to `size` changes. Commit each before taking the next of the same namespace. */
  *parts(store: Store, size: number): Generator<RowWrite[]> {
    for (const [namespace, sorter] of this.sorters) {
      for (const part of sorter.parts(size)) yield isPacked(namespace) ? packedWrites(store, namespace, part) : part;
    }
  }
}

/** The writes that follow from metadata and edges. It lives in the store, so a restart only starts a pass over. */
export class IndexQueue {
  readonly #store: Store;
  readonly #dueBytes: number;
  /** The rows from `#start` up to `#end` are queued. */
  #start = 0;
  #end = 0;
  /** Leaves out what was queued before a restart. */
  #bytes = 0;
  #pass: Generator<void, void> | undefined;

  constructor(store: Store, checkpointBytes: number) {
    this.#store = store;
    this.#dueBytes = Math.min(Math.max(checkpointBytes / 4, DUE_BYTES.least), DUE_BYTES.most);
    const [last] = store.scanPrefix(QUEUE, EVERY_KEY, { limit: 1, reverse: true });
    if (last !== undefined) this.#end = numberOf(last.key) + 1;
  }

  /** The number of the next row, which stands for all that is queued by now. */
  get mark(): number {
    return this.#end;
  }

  /** Whether background work should call `step`. */
  get due(): boolean {
    return this.#pass !== undefined || this.#bytes >= this.#dueBytes;
  }

  get behind(): boolean {
    return this.#bytes >= BEHIND_FACTOR * this.#dueBytes;
  }

  /** Whether all the writes before a mark are made. */
  hasWritten(mark: number): boolean {
    return this.#start >= mark;
  }

  /** Takes rows from `packWrites`. With `mayBypass`, and nothing queued to wait behind, it gives their writes instead. */
  prepare(rows: readonly Uint8Array[], mayBypass: boolean): Queued {
    if (mayBypass && this.hasWritten(this.#end)) {
      const changes = new Changes();
      for (const row of rows) changes.add(row);
      return { writes: [...changes.parts(this.#store, Number.POSITIVE_INFINITY)].flat(), committed() {} };
    }
    const writes = rows.map(
      (value, index): RowWrite => ({ op: "put", namespace: QUEUE, key: numberKey(this.#end + index), value }),
    );
    const bytes = rows.reduce((total, row) => total + row.length, 0);
    const committed = (): void => {
      this.#end += writes.length;
      this.#bytes += bytes;
    };
    return { writes, committed };
  }

  /** Does a few milliseconds of the work. After a failure the pass starts over, which changes nothing that it wrote. */
  step(): void {
    const pass = this.#pass ?? this.#runPass();
    this.#pass = undefined;
    if (!pass.next().done) this.#pass = pass;
  }

  /**
   * Gives a way to scan the index or the incoming edges that has every key put by now. It makes the queued writes first.
   * If the store takes no writes it reads them from the queue instead, and the scan may then give keys that were deleted.
   */
  async open(namespace: string, clock: Clock): Promise<Pick<Store, "scanPrefix">> {
    const store = this.#store;
    const scan: Store["scanPrefix"] = isPacked(namespace)
      ? scanPacked.bind(undefined, store)
      : store.scanPrefix.bind(store);
    try {
      for (const mark = this.#end; !this.hasWritten(mark); ) {
        this.step();
        if (!this.hasWritten(mark)) await (store.writePause ?? clock.yield());
      }
      return { scanPrefix: scan };
    } catch (error) {
      if (!store.failure && !(error instanceof EbbdbError && error.code === "disk_full")) throw error;
      return { scanPrefix: withRows(scan, this.#queuedPuts(namespace)) };
    }
  }

  /** The newest queued put of each key of a namespace, in order. */
  #queuedPuts(namespace: string): Row[] {
    const changes = new Changes();
    for (const { value } of this.#store.scanPrefix(QUEUE, EVERY_KEY, { limit: Number.MAX_SAFE_INTEGER }))
      changes.add(value);
    const writes = [...(changes.sorters.get(namespace)?.parts(Number.POSITIVE_INFINITY) ?? [])].flat();
    return lastOfEachKey(writes.filter((write) => write.op === "put"));
  }

  *#runPass(): Generator<void, void> {
    const store = this.#store;
    const changes = new Changes();
    const taken: RowWrite[] = [];
    const queuedEnd = this.#end;
    let [end, bytes] = [this.#start, 0];
    while (end < queuedEnd && bytes < BEHIND_FACTOR * this.#dueBytes) {
      if (taken.length > 0) yield;
      const rows = store.scanPrefix(QUEUE, EVERY_KEY, { limit: ROWS_PER_READ, after: taken.at(-1)?.key });
      if (rows.length === 0) end = queuedEnd;
      for (const { key, value } of rows) {
        changes.add(value);
        taken.push({ op: "delete", namespace: QUEUE, key });
        [end, bytes] = [numberOf(key) + 1, bytes + value.length];
      }
    }
    for (const writes of changes.parts(store, WRITES_PER_STEP)) {
      store.writeBatch(writes);
      if (taken.length > FEW_ROWS) yield;
    }
    // Oldest first: the rows that a crash leaves are then the newest, and writing those again changes nothing.
    for (let from = 0; from < taken.length; from += WRITES_PER_STEP) {
      if (from > 0) yield;
      store.writeBatch(taken.slice(from, from + WRITES_PER_STEP));
    }
    this.#start = end;
    this.#bytes = end === this.#end ? 0 : Math.max(this.#bytes - bytes, 0);
  }
}
