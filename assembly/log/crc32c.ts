// CRC32C. Short inputs go through tables, eight bytes a step. WASM has no carry-less multiply, so long ones are first
// divided by x^209 + x^144 + x^54 + x^39 + x^14 + 1, a multiple of the CRC's polynomial. It stays one when every
// exponent is scaled by a power of two, so the division is five XORs of whole vectors, and leaves the CRC unchanged.

const POLYNOMIAL: u32 = 0x82f63b78;
const TABLE_BYTES: usize = 256 * 4;
/** The bytes that stand for one power of x. */
const SCALE: usize = 4;
const DIVISOR_BYTES: usize = 209 * SCALE;
const REMAINDER_BYTES: usize = (DIVISOR_BYTES + 15) & ~15;
const SHORTEST_DIVIDED_BYTES: usize = 2 * REMAINDER_BYTES;
const PIECE_BYTES: usize = 16_384;

const tables = memory.data(8 * 256 * 4, 16);
/** The quotient of one piece, after `REMAINDER_BYTES` of zeros. */
const quotient = memory.data(<i32>(REMAINDER_BYTES + PIECE_BYTES), 16);
const remainder = memory.data(<i32>REMAINDER_BYTES, 16);

function fillTables(): void {
  for (let byte: u32 = 0; byte < 256; byte++) {
    let crc = byte;
    for (let table: usize = 0; table < 8; table++) {
      for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
      store<u32>(tables + table * TABLE_BYTES + byte * 4, crc);
    }
  }
}

fillTables();

function lookUp(table: usize, byte: u32): u32 {
  return load<u32>(tables + table * TABLE_BYTES + ((byte & 0xff) << 2));
}

function byTables(input: usize, length: usize, start: u32): u32 {
  const end = input + length;
  let crc = start;
  let at = input;
  for (; end - at >= 8; at += 8) {
    const low = load<u32>(at) ^ crc;
    const high = load<u32>(at, 4);
    const ready = lookUp(3, high) ^ lookUp(2, high >> 8) ^ lookUp(1, high >> 16) ^ lookUp(0, high >> 24);
    crc = ready ^ lookUp(7, low) ^ lookUp(6, low >> 8) ^ (lookUp(5, low >> 16) ^ lookUp(4, low >> 24));
  }
  for (; at < end; at++) crc = (crc >> 8) ^ lookUp(0, crc ^ load<u8>(at));
  return crc;
}

/** What the quotient so far adds to the 16 bytes at `offset`. */
function carried(offset: usize): v128 {
  const far = quotient + REMAINDER_BYTES - DIVISOR_BYTES;
  const older = v128.xor(v128.load(offset, far), v128.load(offset, far + 14 * SCALE));
  const newer = v128.xor(v128.load(offset, far + 39 * SCALE), v128.load(offset, far + 54 * SCALE));
  return v128.xor(v128.xor(older, newer), v128.load(offset, far + 144 * SCALE));
}

/** `length` is a multiple of 16, from `SHORTEST_DIVIDED_BYTES` to `PIECE_BYTES`. */
function byDivision(input: usize, length: usize, crc: u32): u32 {
  const divided = length - REMAINDER_BYTES;
  // Only the input's first word draws on this place, and that is where the CRC so far belongs.
  store<u32>(quotient + REMAINDER_BYTES - DIVISOR_BYTES, crc);
  for (let offset: usize = 0; offset < divided; offset += 16) {
    v128.store(offset, v128.xor(v128.load(input + offset), inline.always(carried(offset))), quotient + REMAINDER_BYTES);
  }
  memory.fill(quotient + REMAINDER_BYTES + divided, 0, REMAINDER_BYTES);
  for (let offset = divided; offset < length; offset += 16) {
    v128.store(remainder + offset - divided, v128.xor(v128.load(input + offset), inline.always(carried(offset))));
  }
  return byTables(remainder, REMAINDER_BYTES, 0);
}

/** The CRC32C of the input. `seed` is the CRC of the bytes before it: 0 if there are none. */
export function crc32c(input: usize, length: usize, seed: u32): u32 {
  let crc = ~seed;
  let done: usize = 0;
  while (length - done >= SHORTEST_DIVIDED_BYTES) {
    const piece = min<usize>((length - done) & ~15, PIECE_BYTES);
    crc = byDivision(input + done, piece, crc);
    done += piece;
  }
  return ~byTables(input + done, length - done, crc);
}
