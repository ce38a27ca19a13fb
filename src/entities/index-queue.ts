// The rows of the field index and of incoming edges fall all over the store, so writing them with each batch would
// rewrite a page for almost every row. A batch instead commits a short note of what it changed, and the rows of many
// notes are written together in key order. A read of those rows first waits for the notes before it.
//
//   key     [number:u64]     counts up
//   value   {"metadata": [MetadataNote, …]} or {"edges": [EdgeNote, …]}

import type { Core } from "../../wasm/core.ts";
import { decodeJson, numberKey, utf8, viewOf } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { EVERY_KEY, type RowWrite, type Store } from "../store/store.ts";
import { type EdgeNote, incomingWrite } from "./edge-rows.ts";
import { addIndexWrites, type MetadataNote } from "./field-index.ts";
import { packedWrites } from "./packed-keys.ts";
import { WriteSorter } from "./write-sorter.ts";

const QUEUE = "index-queue";
/**
 * A row is closed once it has this many characters. SQLite reads the whole of a row that overflows its page to compare
 * keys with it, so long rows here would slow every lookup nearby.
 */
const ROW_LENGTH = 800;
const ROWS_PER_READ = 64;
/** Background work starts once a quarter of `checkpointBytes` is queued, but within these bounds. */
const DUE_BYTES = { least: 64 << 10, most: 4 << 20 };
/** A pass holds its changes in memory, so it takes only so many for each byte that makes work due. */
const PASS_CHANGES_PER_BYTE = 1 / 20;
const PASS_KEY_BYTES_PER_BYTE = 4;
const WRITES_PER_STEP = 1024;

interface Notes {
  metadata?: MetadataNote[];
  edges?: EdgeNote[];
}

/** Some notes, ready to commit. */
export interface QueuedNotes {
  writes: RowWrite[];
  /** Call it once the writes are committed, and before the next `prepare`. */
  committed(): void;
}

const numberOf = (key: Uint8Array): number => Number(viewOf(key).getBigUint64(0));

/** What some notes change, gathered by namespace. */
class Changes {
  count = 0;
  keyBytes = 0;
  readonly #keys = new Map<string, WriteSorter>();
  readonly #rows = new Map<string, WriteSorter>();

  add(core: Core, { metadata = [], edges = [] }: Notes): void {
    const keys: RowWrite[] = [];
    for (const note of metadata) addIndexWrites(core, note, keys);
    for (const write of keys) this.#gather(this.#keys, write);
    for (const note of edges) this.#gather(this.#rows, incomingWrite(core, note));
  }

  /** The writes, in parts of up to `size` changes. Commit each before taking the next of the same namespace. */
  *parts(store: Store, size: number): Generator<RowWrite[]> {
    for (const [namespace, changes] of [...this.#keys, ...this.#rows]) {
      for (const part of changes.parts(size)) {
        yield this.#keys.has(namespace) ? packedWrites(store, namespace, part) : part;
      }
    }
  }

  #gather(into: Map<string, WriteSorter>, write: RowWrite): void {
    if (!into.has(write.namespace)) into.set(write.namespace, new WriteSorter(write.namespace));
    into.get(write.namespace)?.add(write);
    this.count++;
    this.keyBytes += write.key.length;
  }
}

/** Writes the rows that follow from metadata and edges. It lives in the store, so a restart only starts a pass over. */
export class IndexQueue {
  readonly #store: Store;
  readonly #core: Core;
  readonly #dueBytes: number;
  /** The rows from `#start` up to `#end` are queued. */
  #start = 0;
  #end = 0;
  /** Leaves out what was queued before a restart. */
  #bytes = 0;
  #pass: Generator<void, void> | undefined;

  constructor(store: Store, core: Core, checkpointBytes: number) {
    this.#store = store;
    this.#core = core;
    this.#dueBytes = Math.min(Math.max(checkpointBytes / 4, DUE_BYTES.least), DUE_BYTES.most);
    const [last] = store.scanPrefix(QUEUE, EVERY_KEY, { limit: 1, reverse: true });
    if (last !== undefined) this.#end = numberOf(last.key) + 1;
  }

  /** Stands for all that is queued by now. */
  get mark(): number {
    return this.#end;
  }

  /** Whether background work should call `step`. */
  get due(): boolean {
    return this.#pass !== undefined || this.#bytes >= this.#dueBytes;
  }

  get behind(): boolean {
    return this.#bytes >= 2 * this.#dueBytes;
  }

  /** Whether the rows of all notes before a mark are written. */
  hasWritten(mark: number): boolean {
    return this.#start >= mark;
  }

  /** Takes notes as JSON. With `atOnce`, and nothing queued to wait behind, it gives their rows instead. */
  prepare(sort: keyof Notes, notes: readonly string[], atOnce: boolean): QueuedNotes {
    const writes: RowWrite[] = [];
    if (atOnce && this.hasWritten(this.#end)) {
      const changes = new Changes();
      changes.add(this.#core, { [sort]: notes.map((note) => JSON.parse(note)) });
      return { writes: [...changes.parts(this.#store, Number.POSITIVE_INFINITY)].flat(), committed() {} };
    }
    let bytes = 0;
    for (let from = 0, to = 0; from < notes.length; from = to) {
      for (let length = 0; to < notes.length && length < ROW_LENGTH; to++) length += (notes[to] as string).length;
      const value = utf8(`{"${sort}":[${notes.slice(from, to).join()}]}`);
      writes.push({ op: "put", namespace: QUEUE, key: numberKey(this.#end + writes.length), value });
      bytes += value.length;
    }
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

  /** Resolves once the rows of all that is queued by now are written. A failure of the store rejects it. */
  async catchUp(clock: Clock): Promise<void> {
    for (const mark = this.#end; !this.hasWritten(mark); ) {
      this.step();
      if (!this.hasWritten(mark)) await (this.#store.writePause ?? clock.yield());
    }
  }

  *#runPass(): Generator<void, void> {
    const store = this.#store;
    const changes = new Changes();
    const taken: RowWrite[] = [];
    const queuedEnd = this.#end;
    let [end, bytes, stepStart] = [this.#start, 0, 0];
    const isFull = (): boolean =>
      changes.count >= PASS_CHANGES_PER_BYTE * this.#dueBytes ||
      changes.keyBytes >= PASS_KEY_BYTES_PER_BYTE * this.#dueBytes;
    while (end < queuedEnd && !isFull()) {
      const rows = store.scanPrefix(QUEUE, EVERY_KEY, { limit: ROWS_PER_READ, after: taken.at(-1)?.key });
      if (rows.length === 0) end = queuedEnd;
      for (const { key, value } of rows) {
        if (isFull()) break;
        changes.add(this.#core, decodeJson(value));
        taken.push({ op: "delete", namespace: QUEUE, key });
        [end, bytes] = [numberOf(key) + 1, bytes + value.length];
        if (changes.count + taken.length - stepStart < WRITES_PER_STEP) continue;
        stepStart = changes.count + taken.length;
        yield;
      }
    }
    for (const writes of changes.parts(store, WRITES_PER_STEP)) {
      store.writeBatch(writes);
      if (changes.count > WRITES_PER_STEP) yield;
    }
    // Oldest first: the notes that a crash leaves are then the newest, and writing those again changes nothing.
    for (let from = 0; from < taken.length; from += WRITES_PER_STEP) {
      if (from > 0) yield;
      store.writeBatch(taken.slice(from, from + WRITES_PER_STEP));
    }
    this.#start = end;
    this.#bytes = end === this.#end ? 0 : Math.max(this.#bytes - bytes, 0);
  }
}
