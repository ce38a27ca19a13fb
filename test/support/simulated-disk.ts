// A seeded file system in memory that keeps apart what a reader sees and what would survive a power cut.

import { posix } from "node:path";
import { seededRandom } from "./seeded-random.ts";

export const SECTOR_BYTES = 512;

const NEVER = () => new Promise(() => {});

function systemError(code, { kind, path }) {
  return Object.assign(new Error(`${code}: simulated, ${kind} '${path}'`), { code });
}

class Content {
  #buffer = new Uint8Array(0);
  size = 0;

  get bytes() {
    return this.#buffer.subarray(0, this.size);
  }

  resize(size) {
    if (size > this.#buffer.length) {
      const larger = new Uint8Array(Math.max(size, 2 * this.#buffer.length));
      larger.set(this.bytes);
      this.#buffer = larger;
    }
    this.#buffer.fill(0, size, this.size);
    this.size = size;
  }

  write(bytes, position) {
    this.resize(Math.max(this.size, position + bytes.length));
    this.#buffer.set(bytes, position);
  }
}

class Inode {
  cached = new Content();
  durable = new Content();
  /** Changes since the last sync, in order: `{position, bytes}` for one sector as it then was, or `{size}`. */
  unsynced = [];

  write(bytes, position) {
    const end = position + bytes.length;
    const grows = end > this.cached.size;
    this.cached.write(bytes, position);
    if (grows) this.unsynced.push({ size: end });
    for (let start = position - (position % SECTOR_BYTES); start < end; start += SECTOR_BYTES) {
      this.unsynced.push({ position: start, bytes: this.cached.bytes.slice(start, start + SECTOR_BYTES) });
    }
  }

  truncate(size) {
    this.cached.resize(size);
    this.unsynced.push({ size });
  }

  persist(keep) {
    for (const change of this.unsynced.splice(0).filter(keep)) {
      if (change.bytes) this.durable.write(change.bytes, change.position);
      else this.durable.resize(change.size);
    }
  }

  dropCache() {
    this.cached = new Content();
    this.cached.write(this.durable.bytes, 0);
  }
}

class Directory {
  cached = new Map();
  durable = new Map();
  /** Atomic changes since the last sync, each a list of `[name, inode or undefined]`. */
  unsynced = [];

  change(...entries) {
    Directory.#apply(this.cached, entries);
    this.unsynced.push(entries);
  }

  persist(keep) {
    for (const entries of this.unsynced.splice(0).filter(keep)) Directory.#apply(this.durable, entries);
  }

  static #apply(names, entries) {
    for (const [name, inode] of entries) {
      if (inode) names.set(name, inode);
      else names.delete(name);
    }
  }
}

/**
 * Give `disk.files` to the code under test, and take it again after each `kill` or `powerCut`: the old one belongs to
 * a dead process, whose calls never return. Faults are in simulated-faults.ts.
 */
export class SimulatedDisk {
  /** Writes past this many bytes in all fail with ENOSPC. */
  capacityBytes = Number.POSITIVE_INFINITY;
  /** How many calls of each kind there have been. */
  counts = {};
  openFiles = 0;
  files;
  /** Resolves when the process that holds the present `files` dies. */
  died;
  #announceDeath;
  #directories = new Map();
  #faults = [];

  constructor(seed = 1) {
    this.random = seededRandom(seed);
    this.kill();
  }

  /**
   * Stacks a fault, and gives a function that removes it. A fault is called before each operation with
   * `{kind, path, position, length}` and the disk, may wait, and may answer `{error: "EIO"}`, `{length}` to shorten a
   * read or write, `{flip: true}` to damage what a read returns, or `{skip: true}` to do nothing and report success.
   */
  inject(fault) {
    this.#faults = [...this.#faults, fault];
    return () => {
      this.#faults = this.#faults.filter((other) => other !== fault);
    };
  }

  clearFaults() {
    this.#faults = [];
  }

  /** `kill -9`: the process dies, and the page cache stays. */
  kill() {
    this.#announceDeath?.();
    this.died = new Promise((resolve) => {
      this.#announceDeath = resolve;
    });
    this.openFiles = 0;
    this.files = this.#connect();
  }

  /** Keeps what was synced, and each other sector, size and directory entry that `keep` chooses: by default, at random. */
  powerCut(keep) {
    const share = this.random.pick([0, 0.2, 0.5, 0.8, 0.95, 1]);
    const survives = keep ?? (() => this.random.chance(share));
    for (const directory of this.#directories.values()) {
      directory.persist(survives);
      directory.cached = new Map(directory.durable);
      for (const inode of directory.cached.values()) {
        inode.persist(survives);
        inode.dropCache();
      }
    }
    this.kill();
  }

  get usedBytes() {
    let bytes = 0;
    for (const { cached } of this.#directories.values())
      for (const inode of cached.values()) bytes += inode.cached.size;
    return bytes;
  }

  /** The paths of the files in a directory, sorted. */
  paths(directory) {
    return [...(this.#directories.get(directory)?.cached.keys() ?? [])].sort().map((name) => `${directory}/${name}`);
  }

  /** A copy of a file's bytes. */
  get(path) {
    return this.#inode({ kind: "get", path }).cached.bytes.slice();
  }

  /** Durably replaces a file or, with undefined, removes it. */
  set(path, bytes) {
    const inode = bytes && new Inode();
    inode?.durable.write(bytes, 0);
    inode?.dropCache();
    this.#makeDirectory(posix.dirname(path));
    const directory = this.#parent({ path });
    directory.change([posix.basename(path), inode]);
    directory.persist(() => true);
  }

  /** Damages one bit, in the cache and on the disk. */
  flipBit(path, position, bit = this.random.below(8)) {
    const inode = this.#inode({ kind: "flip", path });
    for (const content of [inode.cached, inode.durable]) content.bytes[position] ^= 1 << bit;
  }

  /** Every file as a reader sees it, by path. */
  snapshot() {
    const paths = [...this.#directories.keys()].flatMap((directory) => this.paths(directory));
    return Object.fromEntries(paths.map((path) => [path, this.get(path)]));
  }

  #makeDirectory(path) {
    if (this.#directories.has(path)) return;
    this.#directories.set(path, new Directory());
    this.#makeDirectory(posix.dirname(path));
  }

  #parent(operation) {
    const directory = this.#directories.get(posix.dirname(operation.path));
    if (!directory) throw systemError("ENOENT", operation);
    return directory;
  }

  #inode(operation) {
    const inode = this.#parent(operation).cached.get(posix.basename(operation.path));
    if (!inode) throw systemError("ENOENT", operation);
    return inode;
  }

  #connect() {
    const perform = async (operation, action, onError) => {
      const outcome = {};
      await undefined;
      for (const fault of this.#faults) {
        if (this.files === files) Object.assign(outcome, await fault(operation, this));
      }
      if (this.files !== files) return NEVER();
      this.counts[operation.kind] = (this.counts[operation.kind] ?? 0) + 1;
      if (outcome.error) {
        onError?.();
        throw systemError(outcome.error, operation);
      }
      return outcome.skip ? operation.length : action({ ...operation, ...outcome });
    };
    const files = {
      open: (path, mode) =>
        perform({ kind: "open", path, mode }, (operation) => {
          const [directory, name] = [this.#parent(operation), posix.basename(path)];
          if (mode === "create" && directory.cached.has(name)) this.#inode(operation).truncate(0);
          else if (mode === "create") directory.change([name, new Inode()]);
          return this.#handle(this.#inode(operation), path, mode, perform);
        }),
      list: (path) => perform({ kind: "list", path }, () => [...(this.#directories.get(path)?.cached.keys() ?? [])]),
      makeDirectory: (path) => perform({ kind: "makeDirectory", path }, () => this.#makeDirectory(path)),
      rename: (path, to) =>
        perform({ kind: "rename", path }, (operation) => {
          if (posix.dirname(path) !== posix.dirname(to)) throw systemError("EXDEV", operation);
          this.#parent(operation).change([posix.basename(path)], [posix.basename(to), this.#inode(operation)]);
        }),
      remove: (path) =>
        perform({ kind: "remove", path }, (operation) => {
          this.#inode(operation);
          this.#parent(operation).change([posix.basename(path)]);
        }),
      syncDirectory: (path) =>
        perform({ kind: "syncDirectory", path }, (operation) => {
          if (!this.#directories.has(path)) throw systemError("ENOENT", operation);
          this.#directories.get(path).persist(() => true);
        }),
    };
    return files;
  }

  #handle(inode, path, mode, perform) {
    let open = true;
    this.openFiles++;
    const call = (operation, action, onError) => {
      const allowed = open && (mode !== "read" || !["write", "truncate"].includes(operation.kind));
      return allowed
        ? perform({ ...operation, path }, action, onError)
        : Promise.reject(systemError("EBADF", operation));
    };
    return {
      size: () => call({ kind: "size" }, () => inode.cached.size),
      read: (into, position) =>
        call({ kind: "read", position, length: into.length }, ({ length, flip }) => {
          const bytes = inode.cached.bytes.subarray(position, position + length);
          into.set(bytes);
          if (flip && bytes.length > 0) into[this.random.below(bytes.length)] ^= 1 << this.random.below(8);
          return bytes.length;
        }),
      write: (bytes, position) =>
        call(
          { kind: "write", position, length: bytes.length },
          (operation) => {
            const room = inode.cached.size - position + Math.max(this.capacityBytes - this.usedBytes, 0);
            if (room <= 0) throw systemError("ENOSPC", operation);
            const part = bytes.subarray(0, Math.min(operation.length, room));
            inode.write(part, position);
            return part.length;
          },
          // A write that fails may have done some of its work.
          () =>
            position + bytes.length <= inode.cached.size &&
            inode.write(bytes.subarray(0, this.random.below(bytes.length + 1)), position),
        ),
      truncate: (size) => call({ kind: "truncate", position: size }, () => inode.truncate(size)),
      sync: () =>
        call(
          { kind: "sync" },
          () => {
            inode.persist(() => true);
            inode.durable.resize(inode.cached.size);
          },
          // As Linux does: the pages that did not make it stay readable, and count as clean from now on.
          () => inode.persist((change) => !change.bytes || this.random.chance(0.5)),
        ),
      close: () =>
        call({ kind: "close" }, () => {
          open = false;
          this.openFiles--;
        }),
    };
  }
}
