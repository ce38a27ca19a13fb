import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { Logger } from "../../../routes/logger.ts";
import { type Core, loadCore } from "../../../wasm/core.ts";
import { systemClock } from "../../base/clock.ts";
import { invalid, show, storageError } from "../../base/errors.ts";
import { Database } from "../../database/database.ts";
import { type LocalBackend, startLocal } from "../../database/local-backend.ts";
import { databaseSettings, loadSettings, type Options, type Settings } from "../../database/settings.ts";
import { newestSavedSeqno, readCheckpoint } from "../../engine/checkpoint-record.ts";
import { Journal } from "../../log/journal.ts";
import type { Log } from "../../log/log.ts";
import { MemoryLog } from "../../log/memory-log.ts";
import type { Store } from "../../store/store.ts";
import { nativeCompression } from "./compression.ts";
import { nodeFiles } from "./files.ts";
import { lockDirectory } from "./lock.ts";
import { openStore, STORE_FILE } from "./store-file.ts";

const logger = new Logger("warn", systemClock, (line) => console.warn(JSON.stringify(line)));
const warn = (message: string): void => logger.log("warn", message);

async function start(log: Log, store: Store, core: Core, settings: Settings): Promise<LocalBackend> {
  const compression = nativeCompression;
  const backend = await startLocal({ log, store, core, clock: systemClock, settings, compression, warn });
  // Apply a pending clock correction now: other reads await it themselves, but a scorer is synchronous.
  await backend.engine.correctClock();
  return backend;
}

async function makeDirectory(directory: string): Promise<void> {
  try {
    if (existsSync(directory)) return;
    await makeDirectory(dirname(directory));
    await mkdir(directory, { recursive: true });
    // Until its parent is synced, power loss can drop the new directory and all that is in it.
    await nodeFiles.syncDirectory(dirname(directory));
  } catch (error) {
    throw storageError(`create ${directory}`, error);
  }
}

async function startOnDisk(directory: string, core: Core, settings: Settings): Promise<LocalBackend> {
  const store = await openStore(join(directory, STORE_FILE), core, { cacheBytes: settings.storeCacheBytes, warn });
  let log: Log;
  try {
    const saved = readCheckpoint(store);
    const expected = saved && { databaseId: saved.databaseId, minSeqno: newestSavedSeqno(store) };
    log = await Journal.open({ directory, files: nodeFiles, clock: systemClock, core, settings, ...expected });
  } catch (error) {
    // The first failure is the one to report.
    await store.close().catch(() => undefined);
    throw error;
  }
  return start(log, store, core, settings);
}

/**
 * Opens the database in a directory, making it if need be, and recovers it after a crash. `":memory:"` gives one that
 * keeps nothing. A directory has one writer at a time.
 *
 * @example
 * await using db = await open("./data");
 * await db.record({ entity: "post-1", signal: "like", user: "u7" });
 * await db.top({ by: "like.score.24h", limit: 10 });
 */
export async function open(path: string, options: Options = {}): Promise<Database> {
  if (typeof path !== "string" || path === "" || path.includes("\0")) {
    throw invalid("path", `expected a directory or ":memory:", got ${show(path)}`);
  }
  const settings = loadSettings(databaseSettings, { options });
  const core = await loadCore();
  if (path === ":memory:") {
    const log = new MemoryLog({ clock: systemClock });
    return new Database(await start(log, await openStore(path, core), core, settings), settings);
  }
  const directory = resolve(path);
  await makeDirectory(directory);
  const lock = await lockDirectory(directory);
  try {
    return new Database(await startOnDisk(directory, core, settings), settings, () => lock.release());
  } catch (error) {
    await lock.release();
    throw error;
  }
}
