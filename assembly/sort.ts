// Sorts items of 16 bytes: [rank:u64][subject:u32][spare:u32]. Most are told apart by rank alone.

import { Bytes } from "./memory";

const SORT_ITEM_BYTES: usize = 16;
const SUBJECT_AT = 8;
const RADIX_FROM: u32 = 512;
const COUNTS = memory.data(256 * 4, 16);

/** Orders two subjects of equal rank. */
type TieBreak = (left: usize, right: usize) => i32;

let space: Bytes | null = null;

function paddedCount(count: u32): u32 {
  return count < 2 || count >= RADIX_FROM ? count : (<u32>1) << (32 - clz(count - 1));
}

/** Room for up to `count` items, which lasts until the next call. */
export function sortSpace(count: u32): usize {
  if (!space) space = new Bytes();
  return (space as Bytes).reserve(2 * SORT_ITEM_BYTES * max(count, RADIX_FROM) + SORT_ITEM_BYTES);
}

export function setSortItem(items: usize, index: u32, rank: u64, subject: usize): void {
  store<u64>(items + index * SORT_ITEM_BYTES, rank);
  store<u64>(items + index * SORT_ITEM_BYTES, <u64>subject, SUBJECT_AT);
}

export function sortedSubject(items: usize, index: u32): usize {
  return load<usize>(items + index * SORT_ITEM_BYTES, SUBJECT_AT);
}

// @inline
function isAfter(left: usize, right: usize, tieBreak: TieBreak): bool {
  const leftRank = load<u64>(left);
  const rightRank = load<u64>(right);
  if (leftRank === rightRank) return tieBreak(load<usize>(left, SUBJECT_AT), load<usize>(right, SUBJECT_AT)) > 0;
  return leftRank > rightRank;
}

function mergePass(from: usize, to: usize, bytes: usize, width: usize, tieBreak: TieBreak): void {
  let out = to;
  for (let start: usize = 0; start < bytes; start += 2 * width) {
    let left = from + start;
    const middle = from + min(start + width, bytes);
    let right = middle;
    const end = from + min(start + 2 * width, bytes);
    while (left < middle && right < end) {
      const takesRight = isAfter(left, right, tieBreak);
      v128.store(out, v128.load(select<usize>(right, left, takesRight)));
      out += SORT_ITEM_BYTES;
      right += <usize>takesRight * SORT_ITEM_BYTES;
      left += <usize>!takesRight * SORT_ITEM_BYTES;
    }
    for (; left < middle; left += SORT_ITEM_BYTES, out += SORT_ITEM_BYTES) v128.store(out, v128.load(left));
    for (; right < end; right += SORT_ITEM_BYTES, out += SORT_ITEM_BYTES) v128.store(out, v128.load(right));
  }
}

function mergeSort(items: usize, spare: usize, bytes: usize, tieBreak: TieBreak): void {
  let inOrder = SORT_ITEM_BYTES;
  while (inOrder < bytes && !isAfter(items + inOrder - SORT_ITEM_BYTES, items + inOrder, tieBreak)) {
    inOrder += SORT_ITEM_BYTES;
  }
  if (inOrder >= bytes) return;
  let from = items;
  for (let width = SORT_ITEM_BYTES; width < bytes; width *= 2) {
    const to = from === items ? spare : items;
    mergePass(from, to, bytes, width, tieBreak);
    from = to;
  }
  if (from !== items) memory.copy(items, from, bytes);
}

function radixPass(from: usize, to: usize, bytes: usize, digit: usize): void {
  memory.fill(COUNTS, 0, 256 * 4);
  for (let item = from; item < from + bytes; item += SORT_ITEM_BYTES) {
    const count = COUNTS + <usize>load<u8>(item + digit) * 4;
    store<usize>(count, load<usize>(count) + SORT_ITEM_BYTES);
  }
  let next = to;
  for (let count = COUNTS; count < COUNTS + 256 * 4; count += 4) {
    const size = load<usize>(count);
    store<usize>(count, next);
    next += size;
  }
  for (let item = from; item < from + bytes; item += SORT_ITEM_BYTES) {
    const count = COUNTS + <usize>load<u8>(item + digit) * 4;
    const out = load<usize>(count);
    v128.store(out, v128.load(item));
    store<usize>(count, out + SORT_ITEM_BYTES);
  }
}

/** Sorts by rank alone, and gives where the items then are. */
function radixSort(items: usize, bytes: usize): usize {
  let sorted = items;
  let differing: u64 = 0;
  for (let item = items; item < items + bytes; item += SORT_ITEM_BYTES) differing |= load<u64>(item) ^ load<u64>(items);
  for (let digit: usize = 0; digit < 8; digit++) {
    if (((differing >> (<u64>digit * 8)) & 0xff) === 0) continue;
    const to = sorted === items ? items + bytes : items;
    radixPass(sorted, to, bytes, digit);
    sorted = to;
  }
  return sorted;
}

/** Likewise, for a power of two of items. Equal halves merge from both ends at once, with no check for running out. */
function paritySort(items: usize, bytes: usize): usize {
  let from = items;
  for (let width = SORT_ITEM_BYTES; width < bytes; width *= 2) {
    const to = from === items ? items + bytes : items;
    for (let start: usize = 0; start < bytes; start += 2 * width) {
      let left = from + start;
      let right = left + width;
      let lastLeft = right - SORT_ITEM_BYTES;
      let lastRight = lastLeft + width;
      for (let done: usize = 0; done < width; done += SORT_ITEM_BYTES) {
        const rightStep = <usize>(load<u64>(right) < load<u64>(left)) * SORT_ITEM_BYTES;
        const leftStep = <usize>(load<u64>(lastRight) < load<u64>(lastLeft)) * SORT_ITEM_BYTES;
        v128.store(to + start + done, v128.load(select<usize>(right, left, rightStep !== 0)));
        v128.store(
          to + start + 2 * width - SORT_ITEM_BYTES - done,
          v128.load(select<usize>(lastLeft, lastRight, leftStep !== 0)),
        );
        right += rightStep;
        left += SORT_ITEM_BYTES - rightStep;
        lastLeft -= leftStep;
        lastRight -= SORT_ITEM_BYTES - leftStep;
      }
    }
    from = to;
  }
  return from;
}

/** Sorts the items in `sortSpace`, lowest rank first, and gives where they then are. It is stable. */
export function sortItems(items: usize, count: u32, tieBreak: TieBreak): usize {
  const padded = paddedCount(count);
  for (let index = count; index < padded; index++) setSortItem(items, index, u64.MAX_VALUE, 0);
  const room = padded * SORT_ITEM_BYTES;
  const sorted = count < RADIX_FROM ? paritySort(items, room) : radixSort(items, room);
  const spare = sorted === items ? items + room : items;
  const last = sorted + count * SORT_ITEM_BYTES;
  for (let start = sorted; start < last; ) {
    let end = start + SORT_ITEM_BYTES;
    while (end < last && load<u64>(end) === load<u64>(start)) end += SORT_ITEM_BYTES;
    if (end - start > SORT_ITEM_BYTES) mergeSort(start, spare, end - start, tieBreak);
    start = end;
  }
  return sorted;
}
