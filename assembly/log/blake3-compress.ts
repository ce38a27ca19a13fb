// BLAKE3's compression function, twice: for one input with a row of the state in each vector, and for four inputs
// at once with one word of each in each vector.

import { copyShort } from "../memory";

export const BLOCK_BYTES: u32 = 64;
export const HASH_BYTES: u32 = 32;

const ROUNDS: usize = 7;
const IV = memory.data<u32>(
  [0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19],
  16,
);
/** The order in which each round takes the message's 16 words. */
const SCHEDULE = memory.data<u8>([
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8, 3, 4, 10,
  12, 13, 2, 7, 14, 6, 5, 9, 0, 11, 15, 8, 1, 10, 7, 12, 9, 14, 3, 13, 15, 4, 0, 11, 2, 5, 8, 1, 6, 12, 13, 9, 11, 15,
  10, 14, 8, 7, 2, 5, 3, 0, 1, 6, 4, 9, 14, 11, 5, 8, 12, 15, 1, 13, 3, 0, 10, 2, 6, 4, 7, 11, 15, 5, 0, 1, 9, 8, 6, 14,
  10, 2, 12, 3, 4, 7, 13,
]);

const message = memory.data(16 * 16, 16);
const chain = memory.data(8 * 16, 16);
const lastBlock = memory.data(BLOCK_BYTES, 16);

function add(left: v128, right: v128): v128 {
  return i32x4.add(left, right);
}

function xor(left: v128, right: v128): v128 {
  return v128.xor(left, right);
}

function rotate16(words: v128): v128 {
  return i8x16.shuffle(words, words, 2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13);
}

function rotate12(words: v128): v128 {
  return v128.or(i32x4.shr_u(words, 12), i32x4.shl(words, 20));
}

function rotate8(words: v128): v128 {
  return i8x16.shuffle(words, words, 1, 2, 3, 0, 5, 6, 7, 4, 9, 10, 11, 8, 13, 14, 15, 12);
}

function rotate7(words: v128): v128 {
  return v128.or(i32x4.shr_u(words, 7), i32x4.shl(words, 25));
}

/** Four words of a block, by their places in a round's order. */
function gather(block: usize, order: usize, first: usize, second: usize, third: usize, fourth: usize): v128 {
  let words = v128.load_zero<u32>(block + <usize>load<u8>(order + first) * 4);
  words = v128.load_lane<u32>(block + <usize>load<u8>(order + second) * 4, words, 1);
  words = v128.load_lane<u32>(block + <usize>load<u8>(order + third) * 4, words, 2);
  return v128.load_lane<u32>(block + <usize>load<u8>(order + fourth) * 4, words, 3);
}

/** Hashes one chunk or one parent node. `startFlags` go on its first block and `endFlags` on its last. */
export function hashOne(input: usize, length: u32, counter: u64, startFlags: u32, endFlags: u32, out: usize): void {
  let a = v128.load(IV);
  let b = v128.load(IV, 16);
  for (let done: u32 = 0; done === 0 || done < length; done += BLOCK_BYTES) {
    const blockBytes = min(length - done, BLOCK_BYTES);
    const flags = (done === 0 ? startFlags : 0) | (done + BLOCK_BYTES >= length ? endFlags : 0);
    let block = input + done;
    if (blockBytes < BLOCK_BYTES) {
      for (let index: usize = 0; index < BLOCK_BYTES; index += 16) v128.store(lastBlock + index, i32x4.splat(0));
      copyShort(lastBlock, block, blockBytes);
      block = lastBlock;
    }
    let c = v128.load(IV);
    let d = i64x2(counter, ((<u64>flags) << 32) | blockBytes);
    for (let order = SCHEDULE; order < SCHEDULE + ROUNDS * 16; order += 16) {
      a = add(add(a, inline.always(gather(block, order, 0, 2, 4, 6))), b);
      d = rotate16(xor(d, a));
      c = add(c, d);
      b = rotate12(xor(b, c));
      a = add(add(a, inline.always(gather(block, order, 1, 3, 5, 7))), b);
      d = rotate8(xor(d, a));
      c = add(c, d);
      b = rotate7(xor(b, c));
      // Row b is the last to be ready, so the other three turn to line the diagonals up.
      a = v128.shuffle<u32>(a, a, 3, 0, 1, 2);
      c = v128.shuffle<u32>(c, c, 1, 2, 3, 0);
      d = v128.shuffle<u32>(d, d, 2, 3, 0, 1);
      a = add(add(a, inline.always(gather(block, order, 14, 8, 10, 12))), b);
      d = rotate16(xor(d, a));
      c = add(c, d);
      b = rotate12(xor(b, c));
      a = add(add(a, inline.always(gather(block, order, 15, 9, 11, 13))), b);
      d = rotate8(xor(d, a));
      c = add(c, d);
      b = rotate7(xor(b, c));
      a = v128.shuffle<u32>(a, a, 1, 2, 3, 0);
      c = v128.shuffle<u32>(c, c, 3, 0, 1, 2);
      d = v128.shuffle<u32>(d, d, 2, 3, 0, 1);
    }
    a = xor(a, c);
    b = xor(b, d);
  }
  v128.store(out, a);
  v128.store(out, b, 16);
}

/** Transposes four vectors of four words. */
function transpose(from: usize, fromStride: usize, to: usize, toStride: usize): void {
  const row0 = v128.load(from);
  const row1 = v128.load(from + fromStride);
  const row2 = v128.load(from + 2 * fromStride);
  const row3 = v128.load(from + 3 * fromStride);
  const low01 = v128.shuffle<u32>(row0, row1, 0, 4, 1, 5);
  const high01 = v128.shuffle<u32>(row0, row1, 2, 6, 3, 7);
  const low23 = v128.shuffle<u32>(row2, row3, 0, 4, 1, 5);
  const high23 = v128.shuffle<u32>(row2, row3, 2, 6, 3, 7);
  v128.store(to, v128.shuffle<u64>(low01, low23, 0, 2));
  v128.store(to + toStride, v128.shuffle<u64>(low01, low23, 1, 3));
  v128.store(to + 2 * toStride, v128.shuffle<u64>(high01, high23, 0, 2));
  v128.store(to + 3 * toStride, v128.shuffle<u64>(high01, high23, 1, 3));
}

function laneWords(order: usize, place: usize): v128 {
  return v128.load((<usize>load<u8>(order + place)) << 4, message);
}

function keepWhere(active: v128, word: usize, value: v128): void {
  v128.store(chain + word * 16, v128.bitselect(value, v128.load(chain + word * 16), active));
}

/**
 * Hashes `length` bytes as up to four inputs of `stride` bytes, and writes four hashes. All `4 * stride` bytes must
 * be readable, and a partial block must be padded with zeros. Each input's counter is `counterStep` past the last.
 */
export function hashFour(
  input: usize,
  length: u32,
  stride: u32,
  counter: u64,
  counterStep: u32,
  startFlags: u32,
  endFlags: u32,
  out: usize,
): void {
  const lanes = i32x4(0, 1, 2, 3);
  const whole = i32x4.splat(BLOCK_BYTES);
  const starts = i32x4.mul(lanes, i32x4.splat(stride));
  const lengths = i32x4.min_s(i32x4.sub(i32x4.splat(length), starts), i32x4.splat(stride));
  for (let word: usize = 0; word < 8; word++) v128.store(chain + word * 16, v128.load_splat<u32>(IV + word * 4));
  for (let done: u32 = 0; done < stride; done += BLOCK_BYTES) {
    for (let part: usize = 0; part < 4; part++) transpose(input + done + part * 16, stride, message + part * 64, 16);
    const left = i32x4.sub(lengths, i32x4.splat(done));
    let v0 = v128.load(chain, 0);
    let v1 = v128.load(chain, 16);
    let v2 = v128.load(chain, 32);
    let v3 = v128.load(chain, 48);
    let v4 = v128.load(chain, 64);
    let v5 = v128.load(chain, 80);
    let v6 = v128.load(chain, 96);
    let v7 = v128.load(chain, 112);
    let v8 = v128.load_splat<u32>(IV, 0);
    let v9 = v128.load_splat<u32>(IV, 4);
    let v10 = v128.load_splat<u32>(IV, 8);
    let v11 = v128.load_splat<u32>(IV, 12);
    // A group starts at a multiple of four, so the low half of its counters never carries.
    let v12 = add(i32x4.splat(<u32>counter), i32x4.mul(lanes, i32x4.splat(counterStep)));
    let v13 = i32x4.splat(<u32>(counter >> 32));
    let v14 = i32x4.min_s(left, whole);
    let v15 = v128.or(
      i32x4.splat(done === 0 ? startFlags : 0),
      v128.and(i32x4.le_s(left, whole), i32x4.splat(endFlags)),
    );
    for (let order = SCHEDULE; order < SCHEDULE + ROUNDS * 16; order += 16) {
      v0 = add(add(v0, laneWords(order, 0)), v4);
      v12 = rotate16(xor(v12, v0));
      v8 = add(v8, v12);
      v4 = rotate12(xor(v4, v8));
      v0 = add(add(v0, laneWords(order, 1)), v4);
      v12 = rotate8(xor(v12, v0));
      v8 = add(v8, v12);
      v4 = rotate7(xor(v4, v8));
      v1 = add(add(v1, laneWords(order, 2)), v5);
      v13 = rotate16(xor(v13, v1));
      v9 = add(v9, v13);
      v5 = rotate12(xor(v5, v9));
      v1 = add(add(v1, laneWords(order, 3)), v5);
      v13 = rotate8(xor(v13, v1));
      v9 = add(v9, v13);
      v5 = rotate7(xor(v5, v9));
      v2 = add(add(v2, laneWords(order, 4)), v6);
      v14 = rotate16(xor(v14, v2));
      v10 = add(v10, v14);
      v6 = rotate12(xor(v6, v10));
      v2 = add(add(v2, laneWords(order, 5)), v6);
      v14 = rotate8(xor(v14, v2));
      v10 = add(v10, v14);
      v6 = rotate7(xor(v6, v10));
      v3 = add(add(v3, laneWords(order, 6)), v7);
      v15 = rotate16(xor(v15, v3));
      v11 = add(v11, v15);
      v7 = rotate12(xor(v7, v11));
      v3 = add(add(v3, laneWords(order, 7)), v7);
      v15 = rotate8(xor(v15, v3));
      v11 = add(v11, v15);
      v7 = rotate7(xor(v7, v11));
      v0 = add(add(v0, laneWords(order, 8)), v5);
      v15 = rotate16(xor(v15, v0));
      v10 = add(v10, v15);
      v5 = rotate12(xor(v5, v10));
      v0 = add(add(v0, laneWords(order, 9)), v5);
      v15 = rotate8(xor(v15, v0));
      v10 = add(v10, v15);
      v5 = rotate7(xor(v5, v10));
      v1 = add(add(v1, laneWords(order, 10)), v6);
      v12 = rotate16(xor(v12, v1));
      v11 = add(v11, v12);
      v6 = rotate12(xor(v6, v11));
      v1 = add(add(v1, laneWords(order, 11)), v6);
      v12 = rotate8(xor(v12, v1));
      v11 = add(v11, v12);
      v6 = rotate7(xor(v6, v11));
      v2 = add(add(v2, laneWords(order, 12)), v7);
      v13 = rotate16(xor(v13, v2));
      v8 = add(v8, v13);
      v7 = rotate12(xor(v7, v8));
      v2 = add(add(v2, laneWords(order, 13)), v7);
      v13 = rotate8(xor(v13, v2));
      v8 = add(v8, v13);
      v7 = rotate7(xor(v7, v8));
      v3 = add(add(v3, laneWords(order, 14)), v4);
      v14 = rotate16(xor(v14, v3));
      v9 = add(v9, v14);
      v4 = rotate12(xor(v4, v9));
      v3 = add(add(v3, laneWords(order, 15)), v4);
      v14 = rotate8(xor(v14, v3));
      v9 = add(v9, v14);
      v4 = rotate7(xor(v4, v9));
    }
    const active = i32x4.gt_s(left, i32x4.splat(0));
    keepWhere(active, 0, xor(v0, v8));
    keepWhere(active, 1, xor(v1, v9));
    keepWhere(active, 2, xor(v2, v10));
    keepWhere(active, 3, xor(v3, v11));
    keepWhere(active, 4, xor(v4, v12));
    keepWhere(active, 5, xor(v5, v13));
    keepWhere(active, 6, xor(v6, v14));
    keepWhere(active, 7, xor(v7, v15));
  }
  transpose(chain, 16, out, HASH_BYTES);
  transpose(chain + 64, 16, out + 16, HASH_BYTES);
}
