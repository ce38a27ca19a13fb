// For each related entity, a 128-bit Bloom filter of the values that its members have in the table's fields. Behind a
// filter on a category, a search skips the many related entities that have no member in it. Bits are never cleared.

import { Bytes } from "../memory";
import { codeCount, ListColumn } from "./list-column";

/** Only a field's first values are sketched, so that one with many does not set every bit. */
const MOST_SKETCHED_CODE: u32 = 512;
const BITS: u32 = 128;
const WANTED = memory.data(16, 16);

let hasWanted = false;

function setBit(sketch: usize, field: ListColumn, code: u32): void {
  const bit = (code + field.firstBit) % BITS;
  store<u8>(sketch + (bit >> 3), <u32>load<u8>(sketch + (bit >> 3)) | ((<u32>1) << (bit & 7)));
}

function addRow(relation: ListColumn, field: ListColumn, row: u32): void {
  const codes = field.codesOf(row);
  const codesEnd = codes + codeCount * 4;
  const groups = relation.codesOf(row);
  for (let code = codes; code < codesEnd; code += 4) {
    if (load<u32>(code) > MOST_SKETCHED_CODE) continue;
    for (let group = groups; group < groups + codeCount * 4; group += 4) {
      setBit(relation.sketches.writable(load<u32>(group)), field, load<u32>(code));
    }
  }
}

/** Follows a change to a row of one of a table's `columns`. */
export function sketchRow(columns: Bytes, changed: ListColumn, row: u32): void {
  for (let index: u32 = 0; index < columns.pointerCount; index++) {
    const other = changetype<ListColumn>(columns.pointerAt(index));
    if (changed.related !== null && other.isSketched) addRow(changed, other, row);
    else if (other.related !== null && changed.isSketched) addRow(other, changed, row);
  }
}

/** Says that a row can pass only if it holds one of some codes of a field; or with no field, that any row can. */
export function wantCodes(field: ListColumn | null, codes: usize, count: u32): void {
  v128.store(WANTED, i32x4.splat(0));
  hasWanted = field ? field.isSketched : false;
  for (let code = codes; hasWanted && code < codes + count * 4; code += 4) {
    setBit(WANTED, field as ListColumn, load<u32>(code));
    hasWanted = load<u32>(code) <= MOST_SKETCHED_CODE;
  }
}

/** False if no member of a related entity holds a wanted code. */
// @inline
export function mayHoldWanted(relation: ListColumn, group: u32): bool {
  return !hasWanted || v128.any_true(v128.and(v128.load(relation.sketches.at(group)), v128.load(WANTED)));
}
