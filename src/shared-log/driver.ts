/** One stored message. Positions start at 1 and have no gaps. */
export interface Message {
  position: number;
  bytes: Uint8Array;
}

/** A small value, and the revision to name when replacing it. */
export interface Versioned {
  bytes: Uint8Array;
  revision: string;
}

/**
 * What a shared log needs of the service that stores it. No read may be stale, and every call must end in bounded time.
 * A call that throws may or may not have had its effect. It is tried again, unless the error is an `EbbdbError` with
 * the code `corrupt`, `unsupported_format` or `unsupported_runtime`, which stops the log.
 */
export interface SharedLogDriver {
  /** The largest message that `append` takes. At least 1 KiB. */
  readonly maxMessageBytes: number;
  /** The largest chunk that `putChunk` takes. */
  readonly maxChunkBytes: number;

  /** Stores a message at `after + 1` if the newest position is `after` (0 in a new log), and says whether it did. */
  append(after: number, bytes: Uint8Array): Promise<boolean>;
  /**
   * The messages from `from` on, in order: about `maxBytes` of them, and at least one if any exists. If `from` has
   * been trimmed, they start at the oldest that is kept.
   */
  read(from: number, maxBytes: number): Promise<Message[]>;
  /** Drops the messages below `before`, oldest first. The newest message is never among them. */
  trim(before: number): Promise<void>;

  /** The root names the database and its snapshots, in under 2 KiB. */
  getRoot(): Promise<Versioned | undefined>;
  /** Replaces the root if it still has this revision (undefined: if there is none), and says whether it did. */
  swapRoot(revision: string | undefined, bytes: Uint8Array): Promise<boolean>;

  /** A snapshot's name holds only digits, lowercase letters and "-". Its chunks are numbered from 0. */
  putChunk(snapshot: string, index: number, bytes: Uint8Array): Promise<void>;
  getChunk(snapshot: string, index: number): Promise<Uint8Array | undefined>;
  /** The name of every snapshot that has a chunk. */
  listSnapshots(): Promise<string[]>;
  deleteSnapshot(snapshot: string): Promise<void>;
}
