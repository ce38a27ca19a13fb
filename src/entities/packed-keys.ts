// An ordered set of keys, packed about a hundred to a row, since a row of SQLite costs far more than a key does.
// A row holds its own key and those between it and the row before:
//
//   key     the last of its keys
//   value   [unused:u16], then for each earlier key in order: [shared:u8][length:u16][the key past its shared bytes]
//
// `shared` counts the leading bytes that are as in the key before. A row of version 1 is one with no earlier keys.

import { compareKeys, EVERY_KEY, type Row, type RowWrite, type ScanOptions, type Store } from "../store/store.ts";
import { MAX_KEY_BYTES } from "./keys.ts";

const HEADER_BYTES = 2;
const ENTRY_HEADER_BYTES = 3;
const MAX_SHARED_BYTES = 255;
/** SQLite moves most of a row to a page of its own at about 1,000 bytes. */
const ROW_BYTES = 900;
const MAX_ROWS_PER_READ = 32;

/** The value of every key in the set. */
export const NO_VALUE: Uint8Array = new Uint8Array(0);

function sharedBytes(left: Uint8Array, right: Uint8Array, most: number): number {
  let index = 0;
  while (index < most && left[index] === right[index]) index++;
  return index;
}

/** Steps through the keys of a row, without allocating. */
class RowReader {
  /** The present key is the first `length` bytes. */
  readonly bytes = new Uint8Array(MAX_KEY_BYTES);
  length = 0;
  #row: Row | undefined;
  #at = 0;

  open(row: Row | undefined): void {
    this.#row = row;
    this.#at = HEADER_BYTES;
  }

  /** Moves to the next key, and says whether there is one. */
  next(): boolean {
    if (this.#row === undefined) return false;
    const { key, value } = this.#row;
    if (this.#at >= value.length) {
      this.bytes.set(key);
      this.length = key.length;
      this.#row = undefined;
      return true;
    }
    let at = this.#at;
    const shared = value[at++] as number;
    this.length = shared + (((value[at++] as number) << 8) | (value[at++] as number));
    for (let index = shared; index < this.length; index++) this.bytes[index] = value[at++] as number;
    this.#at = at;
    return true;
  }

  /** Negative if the present key sorts before `key`. */
  compare(key: Uint8Array): number {
    const most = Math.min(this.length, key.length);
    const shared = sharedBytes(this.bytes, key, most);
    return shared === most ? this.length - key.length : (this.bytes[shared] as number) - (key[shared] as number);
  }
}

/** Packs keys, given in order, into rows. */
class RowWriter {
  readonly #value = new Uint8Array(HEADER_BYTES + ROW_BYTES + ENTRY_HEADER_BYTES + MAX_KEY_BYTES);
  readonly #last = new Uint8Array(MAX_KEY_BYTES);
  #lastLength = 0;
  /** Where the last key's entry starts. It is left out of the value, being the row's key. */
  #lastAt = HEADER_BYTES;
  #end = HEADER_BYTES;

  get size(): number {
    return this.#end;
  }

  add(key: Uint8Array, length: number): void {
    const value = this.#value;
    const shared = sharedBytes(this.#last, key, Math.min(this.#lastLength, length, MAX_SHARED_BYTES));
    let at = this.#end;
    this.#lastAt = at;
    value[at++] = shared;
    value[at++] = (length - shared) >> 8;
    value[at++] = length - shared;
    for (let index = shared; index < length; index++) value[at++] = this.#last[index] = key[index] as number;
    this.#lastLength = length;
    this.#end = at;
  }

  /** Ends the row, if it has any keys. */
  finish(namespace: string, writes: RowWrite[]): void {
    if (this.#lastLength === 0) return;
    const key = this.#last.slice(0, this.#lastLength);
    writes.push({ op: "put", namespace, key, value: this.#value.slice(0, this.#lastAt) });
    this.#lastLength = 0;
    this.#end = HEADER_BYTES;
  }
}

const reader = new RowReader();
const writer = new RowWriter();

/** The size at which to cut a row's keys once they have some changes, so that the rows come out about even. */
function cutBytes(row: Row | undefined, changes: readonly RowWrite[]): number {
  let bytes = row === undefined ? 0 : row.key.length + row.value.length;
  let before = NO_VALUE;
  for (const { op, key } of changes) {
    if (op === "delete") continue;
    bytes += ENTRY_HEADER_BYTES + key.length - sharedBytes(before, key, Math.min(before.length, key.length));
    before = key;
  }
  return bytes <= ROW_BYTES ? ROW_BYTES : bytes / Math.ceil(bytes / ROW_BYTES);
}

function rewriteRow(namespace: string, row: Row | undefined, changes: readonly RowWrite[], writes: RowWrite[]): void {
  const cut = cutBytes(row, changes);
  const add = (key: Uint8Array, length: number): void => {
    if (writer.size >= cut) writer.finish(namespace, writes);
    writer.add(key, length);
  };
  let keepsItsKey = true;
  reader.open(row);
  let hasKey = reader.next();
  for (const [index, { op, key }] of changes.entries()) {
    const later = changes[index + 1];
    if (later !== undefined && later.key.length === key.length && compareKeys(later.key, key) === 0) continue;
    for (; hasKey && reader.compare(key) < 0; hasKey = reader.next()) add(reader.bytes, reader.length);
    if (hasKey && reader.compare(key) === 0) {
      hasKey = reader.next();
      keepsItsKey = hasKey || op === "put";
    }
    if (op === "put") add(key, key.length);
  }
  for (; hasKey; hasKey = reader.next()) add(reader.bytes, reader.length);
  writer.finish(namespace, writes);
  if (row !== undefined && !keepsItsKey) writes.push({ op: "delete", namespace, key: row.key });
}

/**
 * The writes of rows that put and delete some keys. The changes must be in key order, and of one key the last counts.
 * Commit the writes before the next call.
 */
export function packedWrites(store: Store, namespace: string, changes: readonly RowWrite[]): RowWrite[] {
  const writes: RowWrite[] = [];
  let rows: Row[] = [];
  let rowsUsed = 1;
  for (let from = 0, to = 0; from < changes.length; from = to) {
    const { key } = changes[from] as RowWrite;
    while (rows[0] !== undefined && compareKeys(rows[0].key, key) < 0) rows.shift();
    if (rows.length === 0) {
      // Read further ahead the more of the last read was of use.
      rows = store.scanPrefix(namespace, EVERY_KEY, {
        from: key,
        limit: Math.min(Math.ceil(1.5 * rowsUsed), MAX_ROWS_PER_READ),
      });
      rowsUsed = 0;
    }
    const row = rows.shift();
    rowsUsed++;
    while (to < changes.length && (row === undefined || compareKeys((changes[to] as RowWrite).key, row.key) <= 0)) to++;
    rewriteRow(namespace, row, changes.slice(from, to), writes);
  }
  return writes;
}

/** As a forward `Store.scanPrefix`, with each key of the set as a row. */
export function scanPacked(store: Store, namespace: string, prefix: Uint8Array, { limit, after }: ScanOptions): Row[] {
  const found: Row[] = [];
  const from = after !== undefined && compareKeys(after, prefix) >= 0 ? after : prefix;
  let rows = store.scanPrefix(namespace, EVERY_KEY, { from, limit: 1 });
  while (rows.length > 0) {
    for (const row of rows) {
      for (reader.open(row); reader.next(); ) {
        if (reader.compare(from) < (from === after ? 1 : 0)) continue;
        if (sharedBytes(reader.bytes, prefix, Math.min(reader.length, prefix.length)) < prefix.length) return found;
        if (found.push({ key: reader.bytes.slice(0, reader.length), value: NO_VALUE }) === limit) return found;
      }
    }
    rows = store.scanPrefix(namespace, EVERY_KEY, {
      after: rows.at(-1)?.key,
      limit: Math.min(2 * rows.length, MAX_ROWS_PER_READ),
    });
  }
  return found;
}
