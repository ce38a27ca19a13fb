// A varint of n bytes, 1 to 8, is little-endian: n - 1 zero bits, a one bit, then 7n bits of value. Its length is in
// its first byte, so neither direction branches. Both touch 8 bytes, and buffers leave room for that.

export const MAX_VARINT_BYTES: u32 = 8;

/** Writes a value below 2^56, and gives the address after it. */
// @inline
export function writeVarint(at: usize, value: u64): usize {
  // Times 37 over 256 divides by 7 in this range.
  const bytes = ((70 - clz(value | 1)) * 37) >> 8;
  store<u64>(at, ((value << 1) | 1) << (bytes - 1));
  return at + <usize>bytes;
}

// @inline
export function varintBytes(at: usize): usize {
  return <usize>ctz<u32>(<u32>load<u8>(at) | 0x80) + 1;
}

// @inline
export function readVarint(at: usize): u64 {
  const bytes = <u64>varintBytes(at);
  return (load<u64>(at) << (64 - 8 * bytes)) >> (64 - 7 * bytes);
}

/** Folds the sign into the lowest bit, so that small negative numbers stay short. */
export function zigzag(value: i64): u64 {
  return <u64>((value << 1) ^ (value >> 63));
}

export function unzigzag(value: u64): i64 {
  return <i64>(value >> 1) ^ -(<i64>(value & 1));
}
