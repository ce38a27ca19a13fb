import * as zlib from "node:zlib";
import type { Compression } from "../store/compression.ts";

/** The runtime's own zstd, if it has one. */
export const nativeCompression: Compression | undefined =
  typeof zlib.zstdCompressSync === "function"
    ? {
        compress: (bytes) => zlib.zstdCompressSync(bytes),
        decompress: (bytes, mostBytes) => zlib.zstdDecompressSync(bytes, { maxOutputLength: mostBytes }),
      }
    : undefined;
