// A run is a sorted, immutable list of entries in numbered blocks: 64 data blocks, the page that indexes them, 64 more,
// and so on, then the root that indexes the pages. Numbers are little-endian, and byte 0 of each block is the host's.
//
//   data block   [0][entries:u32][key bytes:u32][time bytes:u32][arrival bytes:u32][keys][times][arrivals][values]
//     key        [bytes shared with the key before:varint][other bytes:varint][those bytes]
//     time       [difference from the one before:zigzag varint], and an arrival likewise
//     value      [length:varint][bytes]
//
//   page, root   [0:u32][fences:u32][filter offset:u32][filter lines:u32][fences][keys][filter]
//     fence      [lead:u64][time:i64][arrival:i64][key offset:u32][key length:u32]    a block's or page's last entry
//     filter     lines of 128 bits; a key sets 8 bits in one line

export const BLOCK_ENTRIES_AT = 1;
export const BLOCK_KEY_BYTES_AT = 5;
export const BLOCK_TIME_BYTES_AT = 9;
export const BLOCK_ARRIVAL_BYTES_AT = 13;
export const BLOCK_HEADER_BYTES: u32 = 17;
/** So that the host can bound a run's blocks by its entries. Only the last block has fewer. */
export const LEAST_BLOCK_ENTRIES: u32 = 4;

export const PAGE_BLOCKS: u32 = 64;

export const INDEX_FENCES_AT = 4;
export const INDEX_FILTER_AT = 8;
export const INDEX_FILTER_LINES_AT = 12;
export const INDEX_HEADER_BYTES: u32 = 16;

export const FENCE_TIME_AT = 8;
export const FENCE_ARRIVAL_AT = 16;
export const FENCE_KEY_AT = 24;
export const FENCE_KEY_LENGTH_AT = 28;
export const FENCE_BYTES: u32 = 32;

export const FILTER_LINE_BYTES: u32 = 16;
export const FILTER_KEYS_A_LINE: u32 = 8;

/** Loads and stores may run this far past the end of what they are after. */
export const SLACK_BYTES: u32 = 48;

export function pageCount(blocks: u32): u32 {
  return (blocks + PAGE_BLOCKS - 1) / PAGE_BLOCKS;
}

export function dataBlockNumber(block: u32): u32 {
  return block + block / PAGE_BLOCKS;
}

export function pageNumber(page: u32): u32 {
  return page * (PAGE_BLOCKS + 1) + PAGE_BLOCKS;
}

export function rootNumber(blocks: u32): u32 {
  return pageCount(blocks) * (PAGE_BLOCKS + 1);
}
