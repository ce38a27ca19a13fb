// After a failed write-back, the kernel takes pages for clean that never reached the disk. Only writing them again makes
// a sync cover them. On ext4 an ordinary write is not enough: a newly allocated block stays marked as unwritten, the
// sync succeeds, and the block reads as zeros once the cache has dropped it. A write past the cache clears that mark.

import fs from "node:fs";
import process from "node:process";
import { promisify } from "node:util";

/** The bytes from one position up to another. */
export type ByteRange = readonly [from: number, to: number];

/** A write past the cache must be aligned to this, in memory and in the file. */
const PAGE_BYTES = 4096;
const WASM_PAGE_BYTES = 65_536;
const CHUNK_BYTES = 4 * WASM_PAGE_BYTES;
const CHUNKS_AT_ONCE = 16;

const read = promisify(fs.read);
const write = promisify(fs.write);

const isUnsupported = (error: unknown): boolean => (error as NodeJS.ErrnoException).code === "EINVAL";

/** Opens a file for writes that go past the cache, where the system has those. */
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

async function rewriteChunk(cached: number, uncached: number, position: number, pages: Uint8Array): Promise<void> {
  let length = 0;
  for (let bytesRead = 1; bytesRead > 0 && length < pages.length; length += bytesRead) {
    ({ bytesRead } = await read(cached, pages, length, pages.length - length, position + length));
  }
  const end = Math.ceil(length / PAGE_BYTES) * PAGE_BYTES;
  pages.fill(0, length, end);
  for (let done = 0; done < end; ) {
    const writeTo = (descriptor: number) => write(descriptor, pages, done, end - done, position + done);
    done += (await writeTo(uncached).catch((error) => (isUnsupported(error) ? writeTo(cached) : Promise.reject(error))))
      .bytesWritten;
  }
}

/**
 * Writes parts of a file over themselves, given an ordinary descriptor and one from `openUncached`. A sync must follow.
 * The file may gain zeros up to the end of its last page.
 */
export async function rewritePages(cached: number, uncached: number, ranges: readonly ByteRange[]): Promise<void> {
  const chunks = chunksOf(ranges);
  const lanes = Math.min(chunks.length, CHUNKS_AT_ONCE);
  // No other buffer in JavaScript is sure to start on a page.
  const { buffer } = new WebAssembly.Memory({ initial: (lanes * CHUNK_BYTES) / WASM_PAGE_BYTES });
  const work = Array.from({ length: lanes }, async (_, lane) => {
    for (let chunk = chunks.pop(); chunk; chunk = chunks.pop()) {
      await rewriteChunk(cached, uncached, chunk[0], new Uint8Array(buffer, lane * CHUNK_BYTES, chunk[1] - chunk[0]));
    }
  });
  // No write may still be under way when the caller closes the descriptors.
  await Promise.allSettled(work);
  await Promise.all(work);
}
