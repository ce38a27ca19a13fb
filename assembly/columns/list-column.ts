// A column that gives each row a set of codes: the values of a metadata field, the words in it, or the rows of the
// entities that it is related to. A cell is 0 for none, a lone code, or LIST_BIT and the address, halved, of
//
//   [room:u16][count:u16][codes:u32 each]
//
// It also keeps the rows of each code, its members, as long as they are few enough to be worth visiting one by one.

import { Dictionary } from "./dictionary";
import { Arena, giveBack, Pages, roomAt, take } from "./pages";
import { sketchRow } from "./sketches";
import { Table } from "./table";

export const LIST_BIT: u32 = 1 << 31;
const COUNT_AT = 2;
const CODES_AT: usize = 4;
export const MOST_LISTED_MEMBERS: u32 = 4096;
const FIELD_BITS_APART: u32 = 49;

/** How many codes `codesOf` found. */
export let codeCount: u32 = 0;

/** The rows that hold one code. */
@unmanaged
export class Members {
  count: u32 = 0;
  /** The row itself if there is one, or the address of the rows; 0 once there have been too many. */
  held: u32 = 0;

  /** Whether they can be found only by scanning the column. */
  get isCommon(): bool {
    return this.count > 0 && this.held === 0;
  }

  /** The address of the rows, as u32s. */
  get rows(): usize {
    return this.count === 1 ? changetype<usize>(this) + offsetof<Members>("held") : <usize>this.held;
  }

  add(row: u32): void {
    const count = this.count;
    if (count === 0) this.held = row;
    else if (count === MOST_LISTED_MEMBERS) this.release();
    else if (!this.isCommon) {
      if (count === 1 || roomAt(this.rows) < (count + 1) * 4) {
        const rows = take((count + 2 + (count >> 2)) * 4);
        memory.copy(rows, this.rows, count * 4);
        this.release();
        this.held = <u32>rows;
      }
      store<u32>(<usize>this.held + count * 4, row);
    }
    this.count++;
  }

  remove(row: u32): void {
    if (!this.isCommon) {
      const rows = this.rows;
      const last = rows + (this.count - 1) * 4;
      let at = last;
      while (load<u32>(at) !== row) at -= 4;
      store<u32>(at, load<u32>(last));
      if (this.count === 2) {
        this.held = load<u32>(rows);
        giveBack(rows);
      }
    }
    this.count--;
  }

  release(): void {
    if (this.count > 1) giveBack(<usize>this.held);
    this.held = 0;
  }
}

@unmanaged
export class ListColumn {
  table: Table;
  /** For a relation, the table whose rows the codes are. */
  related: Table | null;
  /** What gives the codes: the related table's IDs, or the column's own values. */
  dictionary: Dictionary;
  cells: Pages = new Pages(4);
  arena: Arena = new Arena();
  members: Pages = new Pages(offsetof<Members>());

  // See sketches.ts. A relation has them, and a field may be in them.
  sketches: Pages = new Pages(16);
  isSketched: bool;
  firstBit: u32;

  constructor(table: Table, related: Table | null, isSketched: bool) {
    this.isSketched = isSketched;
    this.firstBit = table.lists.pointerCount * FIELD_BITS_APART;
    this.table = table;
    this.related = related;
    this.dictionary = related ? related.ids : new Dictionary();
  }

  /** The address of a row's codes. It sets `codeCount`. */
  @inline
  codesOf(row: u32): usize {
    const cell = this.cells.at(row);
    const content = load<u32>(cell);
    const isList = content >= LIST_BIT;
    codeCount = isList ? <u32>load<u16>(<usize>(content << 1), COUNT_AT) : <u32>(content !== 0);
    return isList ? <usize>(content << 1) + CODES_AT : cell;
  }

  @inline
  membersOf(code: u32): Members {
    return changetype<Members>(this.members.at(code));
  }
}

/** Whether a code is among some. */
// @inline
export function includes(codes: usize, count: u32, code: u32): bool {
  let index: u32 = 0;
  while (index < count && load<u32>(codes + index * 4) !== code) index++;
  return index < count;
}

/** Give `related` for a relation, and 0 for a field. A field's values are sketched, but not its words. */
export function createListColumn(table: Table, related: Table | null, isSketched: bool): ListColumn {
  const column = new ListColumn(table, related, isSketched);
  table.lists.pushPointer(changetype<usize>(column));
  return column;
}

export function freeListColumn(column: ListColumn): void {
  for (let code: u32 = 1; code <= column.dictionary.count; code++) {
    if (column.membersOf(code).count > 1) column.membersOf(code).release();
  }
  if (!column.related) column.dictionary.dispose();
  column.cells.dispose();
  column.arena.dispose();
  column.members.dispose();
  column.sketches.dispose();
  column.table.lists.removePointer(changetype<usize>(column));
  heap.free(changetype<usize>(column));
}

/** The code of a field's value, as filter.ts spells one. If it has none it gets one, or without `adds` 0. */
export function codeOfValue(column: ListColumn, value: usize, length: u32, adds: bool): u32 {
  return column.dictionary.codeOf(value, length, adds);
}

/** How many distinct values a field has had. */
export function valueCount(column: ListColumn): u32 {
  return column.dictionary.count;
}

/** Replaces a row's codes with some distinct ones. */
export function setCodes(column: ListColumn, row: u32, codes: usize, count: u32): void {
  const old = column.codesOf(row);
  const oldCount = codeCount;
  if (oldCount === count && memory.compare(old, codes, count * 4) === 0) return;
  for (let index: u32 = 0; index < oldCount; index++) column.membersOf(load<u32>(old + index * 4)).remove(row);
  for (let index: u32 = 0; index < count; index++) {
    changetype<Members>(column.members.writable(load<u32>(codes + index * 4))).add(row);
  }
  // A row that has a list keeps it, since the arena cannot take one back.
  const hasList = column.cells.get(row) >= LIST_BIT;
  if (count <= 1 && !hasList) column.cells.set(row, count === 0 ? 0 : load<u32>(codes));
  else {
    let list = old - CODES_AT;
    if (!hasList || <u32>load<u16>(list) < count) {
      list = column.arena.allocate(CODES_AT + count * 4);
      store<u16>(list, <u16>count);
    }
    store<u16>(list, <u16>count, COUNT_AT);
    memory.copy(list + CODES_AT, codes, count * 4);
    column.cells.set(row, LIST_BIT | (<u32>list >> 1));
  }
  sketchRow(column.table.lists, column, row);
  if (column.related) column.table.touch(row);
}

export function memberCount(column: ListColumn, code: u32): u32 {
  return column.membersOf(code).count;
}

/** Writes the rows that hold a code, as u32s. */
export function listMembers(column: ListColumn, code: u32, out: usize): void {
  const members = column.membersOf(code);
  if (!members.isCommon) memory.copy(out, members.rows, members.count * 4);
  for (let row: u32 = 1, found: u32 = 0; members.isCommon && found < members.count; row++) {
    const codes = column.codesOf(row);
    if (includes(codes, codeCount, code)) store<u32>(out + found++ * 4, row);
  }
}
