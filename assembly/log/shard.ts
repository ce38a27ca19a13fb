import { blake3 } from "./blake3";

const hash = memory.data(32, 16);

/** Jump consistent hash (Lamping and Veach, 2014): one more bucket moves only the keys that land in it. */
export function jumpHash(key: u64, buckets: u32): u32 {
  let state = key;
  let bucket: i64 = 0;
  for (let next: i64 = 0; next < <i64>buckets; ) {
    bucket = next;
    state = state * 2862933555777941757 + 1;
    next = <i64>(<f64>(bucket + 1) * (2147483648.0 / <f64>((state >> 33) + 1)));
  }
  return <u32>bucket;
}

/** The shard of an ID or a subject in UTF-8: the jump hash of the first 8 bytes, little-endian, of its BLAKE3. */
export function shardOf(text: usize, length: u32, shards: u32): u32 {
  blake3(text, length, hash);
  return jumpHash(load<u64>(hash), shards);
}
