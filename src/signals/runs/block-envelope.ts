// The first byte of a stored block says how to read it:
//
//   0   the whole value is the block
//   1   the rest is the block, compressed with zstd
//   2   the rest is a piece of the block, and the next ID holds more
//   3   the rest is the last piece

import { concat } from "../../base/bytes.ts";
import { EbbdbError } from "../../base/errors.ts";
import type { Compression } from "../../store/compression.ts";
import type { Store } from "../../store/store.ts";

const [PLAIN, ZSTD, PIECE, LAST_PIECE] = [0, 1, 2, 3];
/** A longer block is split. Only a very large run's root is that long, and the IDs after a root are free. */
const PIECE_BYTES = 512 * 1024;
/** How many IDs to leave after a run's root. */
export const MOST_PIECES = 256;

/** The error for a stored block that is missing or damaged. */
export function malformedBlock(id: number, problem: string): EbbdbError {
  return new EbbdbError("corrupt", `block ${id} of the store ${problem}; run \`ebbdb verify\``);
}

/** The values to store for a block, under its ID and those that follow. */
export function wrapBlock(block: Uint8Array, compression: Compression | undefined): Uint8Array[] {
  if (block.length <= PIECE_BYTES) {
    const packed = compression?.compress?.(block);
    return [packed !== undefined && packed.length + 1 < block.length ? concat([Uint8Array.of(ZSTD), packed]) : block];
  }
  const count = Math.ceil(block.length / PIECE_BYTES);
  return Array.from({ length: count }, (_, index) => {
    const piece = block.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES);
    return concat([Uint8Array.of(index + 1 < count ? PIECE : LAST_PIECE), piece]);
  });
}

function readValue(store: Store, id: number): Uint8Array {
  const value = store.getBlock(id);
  if (value === undefined) throw malformedBlock(id, "is missing");
  return value;
}

/** Reads a block back. */
export function readBlock(store: Store, id: number, compression: Compression | undefined): Uint8Array {
  let value = readValue(store, id);
  if (value[0] === PLAIN) return value;
  if (value[0] === ZSTD) {
    if (compression === undefined) {
      throw new EbbdbError("unsupported_runtime", "this data is compressed with zstd, which this runtime lacks");
    }
    try {
      return compression.decompress(value.subarray(1), PIECE_BYTES);
    } catch {
      throw malformedBlock(id, "is not valid zstd");
    }
  }
  const pieces = [value.subarray(1)];
  while (value[0] === PIECE && pieces.length < MOST_PIECES) {
    value = readValue(store, id + pieces.length);
    pieces.push(value.subarray(1));
  }
  if (value[0] !== LAST_PIECE) throw malformedBlock(id, "has an unknown encoding");
  return concat(pieces);
}
