// A table is the columns of one kind of entity. An entity's row is the code of its key, so row 0 is always blank.

import { decodeEntityKey, encodeEntityKey, KEY_BUFFER_BYTES } from "../keys";
import { Bytes } from "../memory";
import { addLookup, clearLookups, Dictionary, findCodes, lengthOfKey, lookupAt, lookupCount } from "./dictionary";
import { BLOCK_BITS, BLOCK_ROWS, Pages } from "./pages";

const KEY = memory.data(KEY_BUFFER_BYTES, 16);

/** The rows that have changed since one reader of a table last looked. */
@unmanaged
export class ChangedRows {
  /** For each block, a bit for each of its rows. */
  bits: Pages = new Pages(8);
  /** The numbers of the blocks that have a bit set. */
  blocks: Bytes = new Bytes();

  @inline
  add(block: u32, rows: u64): void {
    const bits = this.bits.writable(block);
    if (load<u64>(bits) === 0) this.blocks.pushPointer(block);
    store<u64>(bits, load<u64>(bits) | rows);
  }

  dispose(): void {
    this.bits.dispose();
    this.blocks.dispose();
    heap.free(changetype<usize>(this));
  }
}

@unmanaged
export class Table {
  ids: Dictionary = new Dictionary();
  /** A `ChangedRows` for each reader. */
  readers: Bytes = new Bytes();
  /** Its `ListColumn`s. */
  lists: Bytes = new Bytes();

  get blockCount(): u32 {
    return (this.ids.count >> BLOCK_BITS) + 1;
  }

  /** Loads what `touch` will write, so that the caller can overlap the cache misses of many rows. */
  @inline
  fetchChanged(row: u32): u32 {
    return this.readers.length === 0
      ? 0
      : changetype<ChangedRows>(this.readers.pointerAt(0)).bits.get(row >> BLOCK_BITS);
  }

  /** Must follow every change to a row. */
  touch(row: u32): void {
    for (let index: u32 = 0; index < this.readers.pointerCount; index++) {
      changetype<ChangedRows>(this.readers.pointerAt(index)).add(row >> BLOCK_BITS, (<u64>1) << (row % BLOCK_ROWS));
    }
  }
}

export function createTable(): Table {
  return new Table();
}

/** Only once its columns and bounds are gone, and the relations that lead to it. */
export function freeTable(table: Table): void {
  table.ids.dispose();
  table.readers.dispose();
  table.lists.dispose();
  heap.free(changetype<usize>(table));
}

export function tableRows(table: Table): u32 {
  return table.ids.count;
}

/** The row of an ID in UTF-8. If it has none it gets one, or without `adds` the answer is 0. */
export function rowOfId(table: Table, id: usize, idLength: u32, adds: bool): u32 {
  return table.ids.codeOf(KEY, encodeEntityKey(id, idLength, KEY), adds);
}

/** Replaces some keys, each after its length as a u32, with their rows as u32s. Each gets one if need be. */
export function rowsOfKeys(table: Table, keys: usize, count: u32): void {
  clearLookups();
  for (let at = keys; lookupCount < count; at += 4 + load<u32>(at)) addLookup(table.ids, at + 4, load<u32>(at), 0);
  findCodes(true);
  for (let index: u32 = 0; index < count; index++) store<u32>(keys + index * 4, lookupAt(index).code);
}

/** Writes a row's ID in UTF-8, and gives its length. */
export function idOfRow(table: Table, row: u32, text: usize): u32 {
  const key = table.ids.keyOf(row);
  return decodeEntityKey(key, lengthOfKey(key), text);
}
