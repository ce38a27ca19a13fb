import fs from "node:fs";
import { mkdir, readdir, rename, unlink } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import process from "node:process";
import { type Files, isMissing, type OpenFile } from "../../log/files.ts";
import { openUncached, rewritePages } from "./rewrite-pages.ts";

const FLAGS = { read: "r", write: "r+", create: "w+" } as const;
/** The most that is written without leaving the calling thread. */
const INLINE_WRITE_BYTES = 512 * 1024;
/** If the last write or sync took longer than this, writes go to the thread pool. */
const SLOW_DISK_MS = 5;

function call<Result>(start: (done: (error: Error | null, result?: Result) => void) => void): Promise<Result> {
  return new Promise((succeed, fail) => start((error, result) => (error ? fail(error) : succeed(result as Result))));
}

/** Makes a file's bytes and size durable. Windows wants the descriptor to be writable. */
export function syncDescriptor(descriptor: number): Promise<void> {
  return call((done) => fs.fdatasync(descriptor, done));
}

class NodeFile implements OpenFile {
  readonly #descriptor: number;
  #writeMs = Number.POSITIVE_INFINITY;
  #syncMs = 0;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  async size(): Promise<number> {
    return (await call<fs.Stats>((done) => fs.fstat(this.#descriptor, done))).size;
  }

  read(into: Uint8Array, position: number): Promise<number> {
    return call((done) => fs.read(this.#descriptor, into, 0, into.length, position, done));
  }

  // A small write only copies into the page cache, which costs less than a trip to the thread pool and back. It also
  // lets the sync start at once, so that the disk works while the caller applies the batch before.
  write(bytes: Uint8Array, position: number): number | Promise<number> {
    const startMs = performance.now();
    if (bytes.length <= INLINE_WRITE_BYTES && Math.max(this.#writeMs, this.#syncMs) < SLOW_DISK_MS) {
      const written = fs.writeSync(this.#descriptor, bytes, 0, bytes.length, position);
      this.#writeMs = performance.now() - startMs;
      return written;
    }
    return call((done) =>
      fs.write(this.#descriptor, bytes, 0, bytes.length, position, (error, written) => {
        this.#writeMs = performance.now() - startMs;
        done(error, written);
      }),
    );
  }

  truncate(size: number): Promise<void> {
    return call((done) => fs.ftruncate(this.#descriptor, size, done));
  }

  sync(): Promise<void> {
    const startMs = performance.now();
    return call((done) =>
      fs.fdatasync(this.#descriptor, (error) => {
        this.#syncMs = performance.now() - startMs;
        done(error);
      }),
    );
  }

  close(): Promise<void> {
    return call((done) => fs.close(this.#descriptor, done));
  }
}

async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory to sync it.
  if (process.platform === "win32") return;
  const descriptor = await call<number>((done) => fs.open(path, "r", done));
  try {
    await call((done) => fs.fsync(descriptor, done));
  } finally {
    await call((done) => fs.close(descriptor, done));
  }
}

/** Whether an error says that a directory may not or cannot be synced, rather than that the disk failed to. */
function isRefusal(error: NodeJS.ErrnoException): boolean {
  return error.name === "NotCapable" || /^(EACCES|EPERM|EROFS|EINVAL|ENOTSUP|ENOSYS|EBADF)$/.test(error.code ?? "");
}

/** The real file system, on Bun, Deno and Node. */
export const nodeFiles: Files = {
  open: async (path, mode) => new NodeFile(await call<number>((done) => fs.open(path, FLAGS[mode], done))),
  list: (directory) => readdir(directory).catch((error) => (isMissing(error) ? [] : Promise.reject(error))),
  async makeDirectory(path) {
    await mkdir(path, { recursive: true });
    let parent = dirname(resolve(path));
    await syncDirectory(parent);
    // Any ancestor may also be new, created just now or by the lock's holder, so sync them all. One that this process
    // may not open or sync cannot be one that it created.
    for (; parent !== dirname(parent); parent = dirname(parent)) {
      await syncDirectory(dirname(parent)).catch((error) => (isRefusal(error) ? undefined : Promise.reject(error)));
    }
  },
  async rewrite(path, from, to) {
    const cached = fs.openSync(path, "r+");
    try {
      const uncached = openUncached(path);
      await rewritePages({ cached, uncached }, [[from, to]]).finally(() => fs.closeSync(uncached));
    } finally {
      fs.closeSync(cached);
    }
  },
  rename: (from, to) => rename(from, to),
  remove: (path) => unlink(path),
  syncDirectory,
};
