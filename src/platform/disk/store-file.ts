import type { Core } from "../../../wasm/core.ts";
import { storageError } from "../../base/errors.ts";
import { SqliteStore } from "../../store/sqlite-store.ts";
import type { Store } from "../../store/store.ts";
import { openSql, type SqlOptions } from "./sqlite-file.ts";

/** The store's name inside a database directory. */
export const STORE_FILE = "store.db";

/** Opens or creates the store in a SQLite file, or in `":memory:"`. */
export async function openStore(path: string, core: Core, options: SqlOptions = {}): Promise<Store> {
  const sql = await openSql(path, options);
  try {
    const isNew = sql.prepare("SELECT 1 FROM sqlite_master").rows().length === 0;
    const store = new SqliteStore(sql, core);
    // Sync a new store at once: creating the tables is the one transaction that cannot be replayed.
    if (isNew) await store.flush();
    return store;
  } catch (error) {
    // The first failure is the one to report.
    await sql.close().catch(() => undefined);
    throw storageError(`open ${path}`, error);
  }
}
