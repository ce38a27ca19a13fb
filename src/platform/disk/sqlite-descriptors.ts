import { Buffer } from "node:buffer";
import fs from "node:fs";
import { dirname } from "node:path";
import { isMissing } from "../../log/files.ts";
import { nodeFiles, syncDescriptor } from "./files.ts";
import { type ByteRange, openUncached, rewritePages } from "./rewrite-pages.ts";
import { PAGE_BYTES } from "./sqlite-plain.ts";

type Suffix = "" | "-wal" | "-shm";

const WAL = { headerBytes: 32, saltAt: 16, frameHeaderBytes: 24, frameSaltAt: 8 };
/** The two copies of the header that open the `-shm` file. */
const INDEX_HEADER_BYTES = 96;

/** The database file's byte ranges for the pages in a write-ahead file, sorted. See sqlite.org/fileformat.html. */
function pagesIn(wal: number): ByteRange[] {
  const header = Buffer.alloc(WAL.headerBytes);
  const frame = Buffer.alloc(WAL.frameHeaderBytes);
  fs.readSync(wal, header, 0, header.length, 0);
  const pages = new Set<number>();
  for (let at = header.length; fs.readSync(wal, frame, 0, frame.length, at) === frame.length; ) {
    // A frame with another salt is left over from before the file started again.
    if (frame.readBigUInt64BE(WAL.frameSaltAt) !== header.readBigUInt64BE(WAL.saltAt)) break;
    if (frame.readUInt32BE(0) > 0) pages.add(frame.readUInt32BE(0));
    at += frame.length + PAGE_BYTES;
  }
  return [...pages].sort((left, right) => left - right).map((page) => [(page - 1) * PAGE_BYTES, page * PAGE_BYTES]);
}

/**
 * Our own descriptors of SQLite's files. Linux reports a failed write-back only to those that were open at the time,
 * so they are opened before the first write. They are writable, as Windows syncs no others. Closing one drops the
 * process's locks on its file, so they are closed only after the connections.
 */
export class SqliteDescriptors {
  readonly #path: string;
  readonly #open = new Map<string, number>();
  #directorySynced = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Call it once SQLite has made its files. */
  open(): void {
    this.#descriptor("");
    this.#descriptor("-wal");
  }

  /**
   * Rewrites and syncs all that a failed write-back may have lost, in this process or an earlier one: the write-ahead
   * file, and the database pages that a copy of it can have reached.
   */
  async rewrite(): Promise<void> {
    const walBytes = fs.statSync(`${this.#path}-wal`, { throwIfNoEntry: false })?.size ?? 0;
    if (walBytes === 0) return;
    const pages = pagesIn(this.#descriptor("-wal"));
    await this.#rewrite("-wal", [[0, walBytes]]);
    if (fs.existsSync(this.#path)) await this.#rewrite("", pages);
  }

  async syncWal(): Promise<void> {
    await syncDescriptor(this.#descriptor("-wal"));
    // Until the directory is synced, power loss can drop either file's name. SQLite ignores a failure to sync it.
    if (!this.#directorySynced) await nodeFiles.syncDirectory(dirname(this.#path));
    this.#directorySynced = true;
  }

  syncDatabase(): Promise<void> {
    return syncDescriptor(this.#descriptor(""));
  }

  syncDatabaseNow(): void {
    fs.fdatasyncSync(this.#descriptor(""));
  }

  /**
   * Makes SQLite rebuild its index of the write-ahead file, as when a writer dies while it updates the header. SQLite
   * then checks every frame's checksum, and counts none as copied. It does so unasked only if no other process, such
   * as `verify`, has the store open.
   */
  invalidateWalIndex(): void {
    try {
      const index = this.#descriptor("-shm");
      if (fs.fstatSync(index).size < INDEX_HEADER_BYTES) return;
      fs.writeSync(index, new Uint8Array(INDEX_HEADER_BYTES), 0, INDEX_HEADER_BYTES, 0);
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
  }

  close(): void {
    const descriptors = [...this.#open.values()];
    this.#open.clear();
    this.#directorySynced = false;
    for (const descriptor of descriptors) fs.closeSync(descriptor);
  }

  async #rewrite(suffix: Suffix, ranges: ByteRange[]): Promise<void> {
    const file = { cached: this.#descriptor(suffix), uncached: this.#descriptor(suffix, true) };
    // For the database file, rewrite only the pages that the disk lacks: SQLite's next copy writes the rest anyway.
    await rewritePages(file, ranges, suffix === "");
    await syncDescriptor(this.#descriptor(suffix));
  }

  #descriptor(suffix: Suffix, uncached = false): number {
    const [path, key] = [this.#path + suffix, `${suffix} ${uncached}`];
    const descriptor = this.#open.get(key) ?? (uncached ? openUncached(path) : fs.openSync(path, "r+"));
    this.#open.set(key, descriptor);
    return descriptor;
  }
}
