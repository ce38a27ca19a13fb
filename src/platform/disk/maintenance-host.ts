import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { loadCore } from "../../../wasm/core.ts";
import { systemClock } from "../../base/clock.ts";
import { withFile } from "../../log/files.ts";
import type { Host } from "../../maintenance/host.ts";
import type { Sql } from "../../store/sql.ts";
import { SqliteStore } from "../../store/sqlite-store.ts";
import { nodeFiles } from "./files.ts";
import { lockDirectory } from "./lock.ts";
import { openSql } from "./sqlite-file.ts";
import { STORE_FILE } from "./store-file.ts";

async function readStoreFile(directory: string): Promise<Sql | undefined> {
  const path = join(directory, STORE_FILE);
  return existsSync(path) ? openSql(path, { readOnly: true }) : undefined;
}

/** The real machine, for `verify`, `repair`, `backup` and `restore`. */
export async function maintenanceHost(): Promise<Host> {
  const core = await loadCore();
  return {
    files: nodeFiles,
    core,
    clock: systemClock,
    storeFiles: [`${STORE_FILE}-shm`, `${STORE_FILE}-wal`, STORE_FILE],
    async snapshotStore(directory) {
      const sql = await readStoreFile(directory);
      let store: SqliteStore | undefined;
      try {
        // The first read fixes the snapshot, which lasts until the store is closed.
        sql?.prepare("BEGIN").run();
        if (sql?.prepare("SELECT name FROM sqlite_master").rows().length) store = new SqliteStore(sql, core);
        return store;
      } finally {
        if (store === undefined) await sql?.close();
      }
    },
    async copyStore(from, to) {
      const sql = await readStoreFile(from);
      if (sql === undefined) return;
      try {
        sql.prepare("VACUUM INTO ?").run(join(to, STORE_FILE));
      } finally {
        await sql.close();
      }
      await withFile(nodeFiles, join(to, STORE_FILE), "write", (file) => file.sync());
    },
    removeTree: (path) => rm(path, { recursive: true, force: true }),
    lock: lockDirectory,
  };
}
