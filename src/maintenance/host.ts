import type { Core } from "../../wasm/core.ts";
import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import type { Files } from "../log/files.ts";
import type { Store } from "../store/store.ts";

/** What maintenance needs of the machine. Directories are databases' directories. */
export interface Host {
  files: Files;
  core: Core;
  clock: Clock;
  /** The names of the store's files, the main one last. */
  storeFiles: readonly string[];
  /** The store, read-only and as of this moment, whatever a writer does later. Undefined if there is none yet. */
  snapshotStore(directory: string): Promise<Store | undefined>;
  /** Copies the store as of one moment, if there is one, and syncs the copy. */
  copyStore(from: string, to: string): Promise<void>;
  /** Removes a directory and all that is in it, if it exists. */
  removeTree(path: string): Promise<void>;
  /** Takes the writer's lock, or throws `locked`. */
  lock(directory: string): Promise<{ release(): void }>;
}

/** Whether a directory holds a log or a store. */
export async function holdsDatabase({ files, storeFiles }: Host, directory: string): Promise<boolean> {
  return (await files.list(directory)).some((name) => name === "wal" || storeFiles.includes(name));
}

/** Catches a mistyped path, which would otherwise pass for an empty database. */
export async function requireDatabase(host: Host, directory: string): Promise<void> {
  if (await holdsDatabase(host, directory)) return;
  throw new EbbdbError("not_found", `there is no database in ${directory}; check the path`);
}
