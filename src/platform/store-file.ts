import type { Core } from "../../wasm/core.ts";
import { SqliteStore } from "../store/sqlite-store.ts";
import type { Store } from "../store/store.ts";
import { openSql, type SqlOptions } from "./sqlite-file.ts";

/** The store's name inside a database directory. */
export const STORE_FILE = "store.db";

/** Opens or creates the store in a SQLite file, or in `":memory:"`. */
export async function openStore(path: string, core: Core, options: SqlOptions = {}): Promise<Store> {
  const sql = await openSql(path, options);
  try {
    return new SqliteStore(sql, core);
  } catch (error) {
    await sql.close();
    throw error;
  }
}
