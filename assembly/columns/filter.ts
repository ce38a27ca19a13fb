// The tests of metadata in a search; src/entities/filter.ts says what they mean. A value is [type:u8][bytes], spelled so
// that two of one type compare as their bytes do.

import { compareBytes } from "../keys";
import { Bytes } from "../memory";
import { lengthOfKey } from "./dictionary";
import { codeCount, includes, ListColumn } from "./list-column";
import { BLOCK_BITS, BLOCK_ROWS } from "./pages";
import { CodeMap } from "./sets";

/** The field must hold one of the codes, none of them, or all of them. */
const ANY: u32 = 0;
const NONE: u32 = 1;
const ALL: u32 = 2;
/** Up to this many codes are compared with a block's cells four at a time. */
const MOST_COMPARED_CODES: u32 = 8;

/** One end of a range. Its value follows it in memory. */
@unmanaged
class Limit {
  /** The results of comparing a value with it that pass: -1 for below, 0 for equal, 1 for above. */
  least: i32 = 0;
  most: i32 = 0;
  length: u32 = 0;
  next: Limit | null = null;

  get value(): usize {
    return changetype<usize>(this) + offsetof<Limit>();
  }
}

@unmanaged
export class Test {
  column: ListColumn;
  mode: u32;
  /** Null stands for every code. */
  codes: CodeMap | null = null;
  /** With ANY, the code's value must also pass these. */
  limits: Limit | null = null;

  constructor(column: ListColumn, mode: u32) {
    this.column = column;
    this.mode = mode;
  }

  passes(row: u32): bool {
    const held = this.column.codesOf(row);
    const count = codeCount;
    const codes = this.codes;
    if (this.mode === ALL) {
      for (let index: u32 = 0; index < (codes as CodeMap).count; index++) {
        if (!includes(held, count, (codes as CodeMap).codeAt(index))) return false;
      }
      return true;
    }
    for (let at = held; at < held + count * 4; at += 4) {
      if ((!codes || codes.has(load<u32>(at))) && this.isInRange(load<u32>(at))) return this.mode === ANY;
    }
    return this.mode === NONE;
  }

  /** Which of some rows of a block pass, as bits. */
  passing(block: u32, rows: u64): u64 {
    const first = block << BLOCK_BITS;
    const codes = this.codes;
    let passed: u64 = 0;
    let unsure = rows;
    if (codes !== null && codes.count <= MOST_COMPARED_CODES && this.mode !== ALL && !this.limits) {
      const cells = this.column.cells.at(first);
      let lists: u64 = 0;
      for (let row: u32 = 0; row < BLOCK_ROWS; row += 4) {
        const four = v128.load(cells + row * 4);
        let equal = i32x4.splat(0);
        for (let index: u32 = 0; index < codes.count; index++) {
          equal = v128.or(equal, i32x4.eq(four, v128.load32_splat(codes.codes + index * 4)));
        }
        passed |= (<u64>i32x4.bitmask(equal)) << row;
        lists |= (<u64>i32x4.bitmask(four)) << row;
      }
      passed = (this.mode === ANY ? passed : ~passed) & rows & ~lists;
      unsure = rows & lists;
    }
    for (; unsure !== 0; unsure &= unsure - 1) passed |= (<u64>this.passes(first + <u32>ctz(unsure))) << ctz(unsure);
    return passed;
  }

  isInRange(code: u32): bool {
    for (let limit = this.limits; limit; limit = (limit as Limit).next) {
      const value = this.column.dictionary.keyOf(code);
      const order = compareBytes(value, lengthOfKey(value), limit.value, limit.length);
      const side = <i32>(order > 0) - <i32>(order < 0);
      if (side < limit.least || side > limit.most || load<u8>(value) !== load<u8>(limit.value)) return false;
    }
    return true;
  }
}

let tests: Bytes | null = null;

export let testCount: u32 = 0;

// @inline
export function testAt(index: u32): Test {
  return changetype<Test>((tests as Bytes).pointerAt(index));
}

export function clearTests(): void {
  if (!tests) tests = new Bytes();
  for (; testCount > 0; testCount--) {
    const test = changetype<Test>((tests as Bytes).popPointer());
    for (let limit = test.limits; limit; limit = test.limits) {
      test.limits = limit.next;
      heap.free(changetype<usize>(limit));
    }
    if (test.codes) (test.codes as CodeMap).dispose();
    heap.free(changetype<usize>(test));
  }
}

/** Adds a test of `count` codes, where 0 is a value that no row has had. With a `count` of -1 it tests every code. */
export function addTest(column: ListColumn, mode: u32, codes: usize, count: i32): void {
  const isHopeless = mode === ALL && includes(codes, count, 0);
  const test = new Test(column, isHopeless ? ANY : mode);
  if (count >= 0) {
    const set = new CodeMap(count);
    for (let index = 0; index < count && !isHopeless; index++) set.add(load<u32>(codes + index * 4), 0);
    test.codes = set;
  }
  (tests as Bytes).pushPointer(changetype<usize>(test));
  testCount++;
}

/** Gives the last test one end of a range. */
export function addLimit(value: usize, length: u32, least: i32, most: i32): void {
  const test = testAt(testCount - 1);
  // Values are read 8 bytes at a time.
  const limit = changetype<Limit>(heap.alloc(offsetof<Limit>() + length + 8));
  limit.least = least;
  limit.most = most;
  limit.length = length;
  limit.next = test.limits;
  memory.copy(limit.value, value, length);
  test.limits = limit;
}

export function passesFilter(row: u32): bool {
  for (let index: u32 = 0; index < testCount; index++) if (!testAt(index).passes(row)) return false;
  return true;
}

/** Which of some rows of a block pass every test, as bits. */
export function filterBlock(block: u32, rows: u64): u64 {
  let left = rows;
  for (let index: u32 = 0; index < testCount && left !== 0; index++) left = testAt(index).passing(block, left);
  return left;
}

// What `findRareCodes` found: every row that passes is a member of one of these codes of this column.
export let rareColumn: ListColumn | null = null;
export let rareCodes: usize = 0;
export let rareCount: u32 = 0;

let fewestMembers: u32 = 0;

function consider(column: ListColumn, codes: usize, count: u32): void {
  let total: u32 = 0;
  for (let at = codes; at < codes + count * 4; at += 4) {
    const members = column.membersOf(load<u32>(at));
    if (members.isCommon) return;
    total += members.count;
  }
  if (total >= fewestMembers) return;
  fewestMembers = total;
  rareColumn = column;
  rareCodes = codes;
  rareCount = count;
}

/** Looks for the test that the fewest rows can pass. False unless they are listed, and fewer than `limit`. */
export function findRareCodes(limit: u32): bool {
  fewestMembers = limit;
  for (let index: u32 = 0; index < testCount; index++) {
    const test = testAt(index);
    const codes = test.codes;
    if (!codes) continue;
    if (test.mode === ANY) consider(test.column, codes.codes, codes.count);
    for (let at: u32 = 0; test.mode === ALL && at < codes.count; at++) consider(test.column, codes.codes + at * 4, 1);
  }
  return fewestMembers < limit;
}
