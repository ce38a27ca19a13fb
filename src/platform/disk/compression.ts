import process from "node:process";
import { Decompress } from "fzstd";
import { concat } from "../../base/bytes.ts";
import type { Compression } from "../../store/compression.ts";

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

// Loaded on first use: `node:zlib` pulls in Node's streams, and start-up seldom touches the cold tier.
const loadZlib = () => process.getBuiltinModule("node:zlib");
const hasZstd = (): boolean => typeof loadZlib().zstdCompressSync === "function";

/** The runtime's own zstd. Where it has none, blocks are read but not written compressed. */
export const nativeCompression: Compression = {
  get compress() {
    return hasZstd() ? (bytes: Uint8Array) => loadZlib().zstdCompressSync(bytes) : undefined;
  },
  decompress: (bytes, mostBytes) =>
    hasZstd()
      ? loadZlib().zstdDecompressSync(bytes, { maxOutputLength: mostBytes })
      : portableCompression.decompress(bytes, mostBytes),
};
