// The identities of recent events: 128 bits of BLAKE3 each, with the time at which it may be forgotten. The newest
// are in a table here, and the rest in runs, where the key is the identity and the time is its expiry.

import { allocateZeroed, Bytes } from "../memory";
import { EntryBuffer } from "../runs/entry-buffer";
import { Writer } from "../runs/writer";

export const IDENTITY_BYTES: u32 = 16;

// [identity:16][expiry:f64], or zeros where there is none
const EXPIRY_AT = 16;
const PLACE_BYTES: u32 = 24;
const FIRST_CAPACITY: u32 = 256;

let table: usize = 0;
let capacity: u32 = 0;
let count: u32 = 0;
let runs: Bytes | null = null;

/** The runs of identities, newest first. */
export function identityRuns(): Bytes {
  if (!runs) runs = new Bytes();
  return runs as Bytes;
}

/** How many identities are in no run yet. */
export function newIdentities(): u32 {
  return count;
}

function placeOf(identity: usize): usize {
  const wanted = v128.load(identity);
  let index = load<u32>(identity) & (capacity - 1);
  let place = table + index * PLACE_BYTES;
  while (load<f64>(place, EXPIRY_AT) !== 0 && v128.any_true(v128.xor(v128.load(place), wanted))) {
    index = (index + 1) & (capacity - 1);
    place = table + index * PLACE_BYTES;
  }
  return place;
}

function grow(): void {
  const old = table;
  const end = old + capacity * PLACE_BYTES;
  capacity = max(FIRST_CAPACITY, 4 * capacity);
  table = allocateZeroed(capacity * PLACE_BYTES);
  for (let place = old; place < end; place += PLACE_BYTES) {
    if (load<f64>(place, EXPIRY_AT) === 0) continue;
    const moved = placeOf(place);
    v128.store(moved, v128.load(place));
    store<f64>(moved, load<f64>(place, EXPIRY_AT), EXPIRY_AT);
  }
  heap.free(old);
}

/** Whether the table holds an identity that has not expired. */
export function isRemembered(identity: usize, now: f64): bool {
  return count > 0 && load<f64>(placeOf(identity), EXPIRY_AT) > max<f64>(now, 0);
}

export function remember(identity: usize, expiry: f64): void {
  if (count * 2 >= capacity) grow();
  const place = placeOf(identity);
  if (load<f64>(place, EXPIRY_AT) === 0) count++;
  v128.store(place, v128.load(identity));
  store<f64>(place, expiry, EXPIRY_AT);
}

/** Writes the table as a run, and empties it. */
export function freezeIdentities(writer: Writer): void {
  const buffer = new EntryBuffer();
  for (let place = table; place < table + capacity * PLACE_BYTES; place += PLACE_BYTES) {
    const expiry = load<f64>(place, EXPIRY_AT);
    if (expiry !== 0) buffer.end(buffer.begin(place, IDENTITY_BYTES, <i64>expiry, 0, 0));
  }
  buffer.drainTo(writer);
  buffer.dispose();
  memory.fill(table, 0, capacity * PLACE_BYTES);
  count = 0;
}
