// BLAKE3 with a 32-byte output. Input is taken a span of 64 chunks at a time, so that the chunks, and the parent nodes
// above them, can be hashed four abreast.
//
//   state   [spans absorbed:u64][depth:u32][unused:u32][one hash for each complete subtree, largest first]

import { BLOCK_BYTES, HASH_BYTES, hashFour, hashOne } from "./blake3-compress";

const CHUNK_BYTES: u32 = 1024;
const GROUP_BYTES: u32 = 4 * CHUNK_BYTES;
const SPAN_CHUNKS: u32 = 64;
const SPAN_BYTES: u32 = SPAN_CHUNKS * CHUNK_BYTES;

const STATE_SPANS: usize = 0;
const STATE_DEPTH: usize = 8;
const STATE_STACK: usize = 16;
const STATE_BYTES: u32 = 2048;

const CHUNK_START: u32 = 1;
const CHUNK_END: u32 = 2;
const PARENT: u32 = 4;
const ROOT: u32 = 8;

const hashes = memory.data(SPAN_CHUNKS * HASH_BYTES, 16);
const lastGroup = memory.data(GROUP_BYTES, 16);
const oneShotState = memory.data(STATE_BYTES, 16);

function copyHash(to: usize, from: usize): void {
  v128.store(to, v128.load(from));
  v128.store(to, v128.load(from, 16), 16);
}

/** Fills `hashes` with the hash of each chunk. */
function hashChunks(input: usize, length: u32, counter: u64): void {
  for (let done: u32 = 0; done < length; done += GROUP_BYTES) {
    const bytes = min(length - done, GROUP_BYTES);
    const chunk = done / CHUNK_BYTES;
    const out = hashes + chunk * HASH_BYTES;
    let group = input + done;
    if (bytes <= CHUNK_BYTES) {
      hashOne(group, bytes, counter + chunk, CHUNK_START, CHUNK_END, out);
      return;
    }
    if (bytes < GROUP_BYTES) {
      memory.copy(lastGroup, group, bytes);
      memory.fill(lastGroup + bytes, 0, -bytes & (BLOCK_BYTES - 1));
      group = lastGroup;
    }
    hashFour(group, bytes, CHUNK_BYTES, counter + chunk, 1, CHUNK_START, CHUNK_END, out);
  }
}

/** Hashes the subtree over at most one span. */
function hashSpan(input: usize, length: u32, counter: u64, rootFlag: u32, out: usize): void {
  if (length <= CHUNK_BYTES) {
    hashOne(input, length, counter, CHUNK_START, CHUNK_END | rootFlag, out);
    return;
  }
  hashChunks(input, length, counter);
  // Pairing from the left and carrying an odd node up builds BLAKE3's left-full tree.
  for (let count = (length + CHUNK_BYTES - 1) / CHUNK_BYTES; count > 2; count = (count + 1) >> 1) {
    const pairs = count >> 1;
    const odd = hashes + (count - 1) * HASH_BYTES;
    const oddLow = v128.load(odd);
    const oddHigh = v128.load(odd, 16);
    for (let pair: u32 = 0; pair < pairs; pair += 4) {
      const children = hashes + pair * BLOCK_BYTES;
      const parents = hashes + pair * HASH_BYTES;
      if (pair + 1 === pairs) hashOne(children, BLOCK_BYTES, 0, PARENT, 0, parents);
      else hashFour(children, 4 * BLOCK_BYTES, BLOCK_BYTES, 0, 0, PARENT, 0, parents);
    }
    if (count & 1) {
      v128.store(hashes + pairs * HASH_BYTES, oddLow);
      v128.store(hashes + pairs * HASH_BYTES, oddHigh, 16);
    }
  }
  hashOne(hashes, BLOCK_BYTES, 0, PARENT, rootFlag, out);
}

/** Takes in exactly 65,536 bytes that are not the input's last. A state starts as 2,048 zero bytes. */
export function blake3Absorb(state: usize, input: usize): void {
  const spans = load<u64>(state, STATE_SPANS);
  let depth = load<u32>(state, STATE_DEPTH);
  hashSpan(input, SPAN_BYTES, spans * SPAN_CHUNKS, 0, state + STATE_STACK + depth * HASH_BYTES);
  for (let total = spans + 1; (total & 1) === 0; total >>= 1) {
    const pair = state + STATE_STACK + --depth * HASH_BYTES;
    hashOne(pair, BLOCK_BYTES, 0, PARENT, 0, pair);
  }
  store<u64>(state, spans + 1, STATE_SPANS);
  store<u32>(state, depth + 1, STATE_DEPTH);
}

/** Takes in the last 1 to 65,536 bytes (none only for an empty input) and writes the hash. It uses the state up. */
export function blake3Finish(state: usize, input: usize, length: u32, out: usize): void {
  const stack = state + STATE_STACK;
  let top = stack + load<u32>(state, STATE_DEPTH) * HASH_BYTES;
  hashSpan(input, length, load<u64>(state, STATE_SPANS) * SPAN_CHUNKS, top === stack ? ROOT : 0, top);
  while (top > stack) {
    top -= HASH_BYTES;
    hashOne(top, BLOCK_BYTES, 0, PARENT, top === stack ? ROOT : 0, top);
  }
  copyHash(out, stack);
}

/** Writes the 32-byte hash of the input. */
export function blake3(input: usize, length: u32, out: usize): void {
  if (length <= SPAN_BYTES) {
    hashSpan(input, length, 0, ROOT, out);
    return;
  }
  store<u64>(oneShotState, 0, STATE_SPANS);
  store<u32>(oneShotState, 0, STATE_DEPTH);
  let done: u32 = 0;
  for (; length - done > SPAN_BYTES; done += SPAN_BYTES) blake3Absorb(oneShotState, input + done);
  blake3Finish(oneShotState, input + done, length - done, out);
}
