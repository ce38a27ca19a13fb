import type { Sqlite } from "./sqlite.ts";
import { PAGE_BYTES, PlainSql } from "./sqlite-plain.ts";

/**
 * How a connection uses its file. One that is `exclusive` locks all others out and so needs no `-shm` file, for which a
 * full disk has no room.
 */
export type Access = "read" | "write" | "exclusive";

/** How long the writer waits for a lock, which another process holds only while it rebuilds SQLite's index. */
export const WRITER_WAIT_MS = 200;
const READER_WAIT_MS = 5000;
const KEPT_WAL_BYTES = 32 << 20;

/** Opens a connection, set up as the store needs it. */
export function connect(sqlite: Sqlite, path: string, access: Access, cacheBytes: number = 8 << 20): PlainSql {
  const sql = new PlainSql(sqlite.open(path, { readOnly: access === "read" }));
  try {
    sql.exec(`PRAGMA busy_timeout = ${access === "read" ? READER_WAIT_MS : WRITER_WAIT_MS}`);
    if (access === "exclusive") sql.exec("PRAGMA locking_mode = EXCLUSIVE");
    const isNew = sql.prepare("PRAGMA page_count").rows()[0]?.[0] === 0;
    sql.exec(`PRAGMA cache_size = -${Math.ceil(cacheBytes / 1024)}`);
    if (access === "read") return sql;
    sql.exec("PRAGMA secure_delete = FAST; PRAGMA temp_store = MEMORY");
    if (access === "exclusive") {
      // A restored store is not in WAL mode yet, and there is no room for a journal. This connection never commits.
      if (sql.prepare("PRAGMA journal_mode").rows()[0]?.[0] !== "wal") sql.exec("PRAGMA journal_mode = MEMORY");
      return sql;
    }
    // Setting auto_vacuum takes a write lock and dirties a page, so only a new file gets it.
    if (isNew) sql.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL`);
    sql.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0;
      PRAGMA journal_size_limit = ${KEPT_WAL_BYTES}`);
    // The first read in WAL mode makes the other two files.
    sql.prepare("PRAGMA page_count").rows();
    return sql;
  } catch (error) {
    sql.closeNow();
    throw error;
  }
}

/**
 * Closes a connection and leaves the write-ahead file as it is. The last connection to close would copy that file and
 * delete it, unless it is read-only.
 */
export function closeKeepingWal(sqlite: Sqlite, path: string, sql: PlainSql): void {
  let last: PlainSql | undefined;
  try {
    last = connect(sqlite, path, "read");
  } finally {
    sql.closeNow();
    last?.closeNow();
  }
}
