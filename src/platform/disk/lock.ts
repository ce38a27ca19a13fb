import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { EbbdbError, storageError } from "../../base/errors.ts";
import { loadSqlite, type SqliteConnection } from "./sqlite.ts";

/** The lock's file. It stays empty. Opening it through `fs` in the process that holds it drops the lock. */
const LOCK_FILE = "lock";

/** The right to write a directory. */
export interface DirectoryLock {
  release(): void;
}

/** Keeps the connections reachable: one that is garbage collected loses its lock. */
const held = new Set<SqliteConnection>();

/**
 * Takes the one writer's lock on a directory, which it makes if need be. Throws `locked` if another process, or another
 * caller in this one, holds it. SQLite is the one portable way to a lock that the system frees when a process dies.
 */
export async function lockDirectory(directory: string): Promise<DirectoryLock> {
  const sqlite = await loadSqlite();
  let opened: SqliteConnection | undefined;
  try {
    await mkdir(directory, { recursive: true });
    opened = sqlite.open(join(directory, LOCK_FILE));
    // The transaction never ends and writes nothing, so a full disk can be locked too. The short wait keeps two
    // processes that start together from both giving up.
    opened.exec("PRAGMA busy_timeout = 20");
    opened.exec("PRAGMA journal_mode = MEMORY");
    opened.exec("BEGIN EXCLUSIVE");
  } catch (cause) {
    opened?.close();
    if (!/database is locked|SQLITE_BUSY/.test(String(cause))) throw storageError(`lock ${directory}`, cause);
    throw new EbbdbError("locked", `${directory} is locked: another writer has it open; close it there first`, {
      cause,
    });
  }
  const connection = opened;
  held.add(connection);
  return {
    release() {
      if (held.delete(connection)) connection.close();
    },
  };
}
