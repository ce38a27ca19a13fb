import * as zlib from "node:zlib";
import { Decompress } from "fzstd";
import { concat } from "../bytes.ts";
import type { Compression } from "../store/compression.ts";

/** Reads zstd in JavaScript, so that a runtime with none still opens what another has written. */
export const portableCompression: Compression = {
  decompress(bytes, mostBytes) {
    const parts: Uint8Array[] = [];
    let totalBytes = 0;
    new Decompress((part) => {
      totalBytes += part.length;
      if (totalBytes > mostBytes) throw new RangeError(`holds more than ${mostBytes} bytes`);
      parts.push(part);
    }).push(bytes, true);
    return concat(parts);
  },
};

/** The runtime's own zstd. Where it has none, blocks are read but not written compressed. */
export const nativeCompression: Compression =
  typeof zlib.zstdCompressSync === "function"
    ? {
        compress: (bytes) => zlib.zstdCompressSync(bytes),
        decompress: (bytes, mostBytes) => zlib.zstdDecompressSync(bytes, { maxOutputLength: mostBytes }),
      }
    : portableCompression;
