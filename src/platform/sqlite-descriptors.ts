import fs from "node:fs";
import { dirname } from "node:path";
import { isMissing, readFully, withFile, writeFully } from "../log/files.ts";
import { nodeFiles, syncDescriptor } from "./files.ts";

type Suffix = "" | "-wal" | "-shm";

const REWRITE_BYTES = 1 << 20;
/** The two copies of the header that open the `-shm` file. */
const INDEX_HEADER_BYTES = 96;

/**
 * Writes the write-ahead file over itself, and syncs it. After a failed write-back, in this process or one before it,
 * the kernel takes pages for clean that never reached the disk. Only writing them again makes a sync cover them.
 */
export async function rewriteWal(path: string): Promise<void> {
  const size = fs.statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0;
  if (size === 0) return;
  const buffer = new Uint8Array(Math.min(size, REWRITE_BYTES));
  await withFile(nodeFiles, `${path}-wal`, "write", async (file) => {
    for (let done = 0; done < size; done += buffer.length) {
      await writeFully(file, await readFully(file, buffer, done), done);
    }
    await file.sync();
  });
}

/**
 * Our own descriptors of SQLite's files. Linux reports a failed write-back only to those that were open at the time,
 * so they are opened before the first write. They are writable, as Windows syncs no others. Closing one drops the
 * process's locks on its file, so they are closed only after the connections.
 */
export class SqliteDescriptors {
  readonly #path: string;
  readonly #open = new Map<Suffix, number>();
  #directorySynced = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Call it once SQLite has made its files. */
  open(): void {
    this.#descriptor("");
    this.#descriptor("-wal");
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
  voidIndex(): void {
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

  #descriptor(suffix: Suffix): number {
    const descriptor = this.#open.get(suffix) ?? fs.openSync(this.#path + suffix, "r+");
    this.#open.set(suffix, descriptor);
    return descriptor;
  }
}
