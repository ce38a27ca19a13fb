/** zstd, for the cold tier. Without it, cold blocks are stored as they are. */
export interface Compression {
  /** Absent where the runtime can only read zstd. */
  compress?: ((bytes: Uint8Array) => Uint8Array) | undefined;
  /** Throws if the bytes are not zstd, or hold more than `mostBytes`. */
  decompress(bytes: Uint8Array, mostBytes: number): Uint8Array;
}
