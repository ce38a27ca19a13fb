// After a failed write-back, the kernel marks pages clean that never reached the disk. Only writing them again makes a
// sync cover them. On ext4 a buffered write is not enough: a newly allocated block stays marked as unwritten, the sync
// succeeds, and the block reads as zeros once the cache has dropped it. An O_DIRECT write clears that mark.

import { Buffer } from "node:buffer";
import fs from "node:fs";
import process from "node:process";
import { promisify } from "node:util";

/** The bytes from one position up to another. */
export type ByteRange = readonly [from: number, to: number];

/** An O_DIRECT write must be aligned to this, in memory and in the file. */
const PAGE_BYTES = 4096;
const WASM_PAGE_BYTES = 65_536;
const CHUNK_BYTES = 4 * WASM_PAGE_BYTES;
const CHUNKS_AT_ONCE = 16;

const read = promisify(fs.read);
const write = promisify(fs.write);

const isUnsupported = (error: unknown): boolean => (error as NodeJS.ErrnoException).code === "EINVAL";

/** Opens a file with O_DIRECT, which bypasses the page cache, or normally where that is unsupported. */
export function openUncached(path: string): number {
  try {
    return fs.openSync(path, fs.constants.O_RDWR | (process.platform === "linux" ? fs.constants.O_DIRECT : 0));
  } catch (error) {
    if (!isUnsupported(error)) throw error;
    return fs.openSync(path, "r+");
  }
}

/** The whole pages that cover some ranges, given in order, in as few chunks as may be. */
function chunksOf(ranges: readonly ByteRange[]): ByteRange[] {
  const chunks: [number, number][] = [];
  for (const [from, to] of ranges) {
    for (let at = from - (from % PAGE_BYTES); at < to; at += PAGE_BYTES) {
      const last = chunks.at(-1);
      if (last?.[1] === at && at - last[0] < CHUNK_BYTES) last[1] += PAGE_BYTES;
      else chunks.push([at, at + PAGE_BYTES]);
    }
  }
  return chunks;
}

/** Reads up to the end of the file, and returns whole pages, the last one padded with zeros. */
async function readPages(descriptor: number, into: Uint8Array, position: number): Promise<Uint8Array> {
  let length = 0;
  for (let bytesRead = 1; bytesRead > 0 && length < into.length; length += bytesRead) {
    ({ bytesRead } = await read(descriptor, into, length, into.length - length, position + length));
  }
  return into.subarray(0, Math.ceil(length / PAGE_BYTES) * PAGE_BYTES).fill(0, length);
}

async function writePages(descriptor: number, pages: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < pages.length; ) {
    done += (await write(descriptor, pages, done, pages.length - done, position + done)).bytesWritten;
  }
}

/** Two descriptors of one file: an ordinary one, and one from `openUncached`. */
export interface Descriptors {
  cached: number;
  uncached: number;
}

/**
 * Writes parts of a file over themselves. A sync must follow. The file may gain zeros up to the end of its last page.
 * With `onlyLost` it skips what the disk holds already, since such a write drops the pages around it from the cache.
 */
export async function rewritePages(file: Descriptors, ranges: readonly ByteRange[], onlyLost = false): Promise<void> {
  const chunks = chunksOf(ranges);
  const lanes = Math.min(chunks.length, CHUNKS_AT_ONCE);
  // WASM memory is the only buffer in JavaScript that is sure to be page-aligned.
  const { buffer } = new WebAssembly.Memory({ initial: (2 * lanes * CHUNK_BYTES) / WASM_PAGE_BYTES });
  const rewrite = async ([from, to]: ByteRange, lane: number): Promise<void> => {
    const room = (half: number): Uint8Array => new Uint8Array(buffer, (2 * lane + half) * CHUNK_BYTES, to - from);
    const pages = await readPages(file.cached, room(0), from);
    try {
      if (onlyLost && Buffer.compare(pages, await readPages(file.uncached, room(1), from)) === 0) return;
      await writePages(file.uncached, pages, from);
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      await writePages(file.cached, pages, from);
    }
  };
  const work = Array.from({ length: lanes }, async (_, lane) => {
    for (let chunk = chunks.pop(); chunk; chunk = chunks.pop()) await rewrite(chunk, lane);
  });
  // No write may still be under way when the caller closes the descriptors.
  await Promise.allSettled(work);
  await Promise.all(work);
}
