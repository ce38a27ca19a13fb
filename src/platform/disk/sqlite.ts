import { EbbdbError } from "../../base/errors.ts";
import type { SqlStatement, SqlValue } from "../../store/sql.ts";

/** A connection to one SQLite file, the same on every runtime. */
export interface SqliteConnection {
  exec(text: string): void;
  prepare(text: string): SqlStatement;
  close(): void;
}

/** The runtime's own SQLite. */
export interface Sqlite {
  /** Such as `3.51.3`. */
  readonly version: string;
  open(path: string, options?: { readOnly?: boolean }): SqliteConnection;
}

type Driver = Pick<Sqlite, "open">;

/** Without these, a sync on macOS stops at the drive's cache. Elsewhere they change nothing. */
export const FLUSH_DRIVE = "PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON";

/** SQLITE_IOERR_SHMSIZE: the `-shm` file could not grow, which is how a full disk shows when a store is opened. */
const NO_ROOM_FOR_INDEX = 4874;
const SQLITE_FULL = 13;

/** Whether this SQLite can corrupt a database if one connection checkpoints while another commits. */
export function hasWalResetBug(version: string): boolean {
  const [major = 0, minor = 0, patch = 0] = version.split(".").map(Number);
  const fixedPatch = { 44: 6, 50: 7, 51: 3 }[minor] ?? Number.POSITIVE_INFINITY;
  return !(major > 3 || (major === 3 && (minor > 51 || patch >= fixedPatch)));
}

/** Whether a write failed for lack of space. Unlike a failed sync, that leaves the files as SQLite believes them. */
export function isRefusedWrite(error: unknown): boolean {
  const { code, errcode } = error as { code?: string; errcode?: number };
  return code === "SQLITE_FULL" || errcode === SQLITE_FULL || code === "SQLITE_IOERR_SHMSIZE";
}

/** Adds Bun's error code to the one full-disk error that `node:sqlite` reports only by number. */
function withErrorCode<Result>(call: () => Result): Result {
  try {
    return call();
  } catch (error) {
    const isFull = (error as { errcode?: number }).errcode === NO_ROOM_FOR_INDEX;
    throw isFull ? Object.assign(error as Error, { code: "SQLITE_IOERR_SHMSIZE" }) : error;
  }
}

async function loadBunSqlite(): Promise<Driver> {
  const { Database } = await import("bun:sqlite");
  return {
    open(path, options) {
      const database = new Database(path, options?.readOnly ? { readonly: true } : { create: true, readwrite: true });
      const statements: { finalize(): void }[] = [];
      return {
        exec: (text) => void database.run(text),
        prepare(text) {
          const statement = database.prepare<unknown, SqlValue[]>(text);
          statements.push(statement);
          return {
            run: (...parameters) => void statement.run(...parameters),
            rows: (...parameters) => statement.values(...parameters) as SqlValue[][],
          };
        },
        close() {
          // A live statement keeps the file, and its locks, open.
          for (const statement of statements) statement.finalize();
          database.close();
        },
      };
    },
  };
}

async function loadNodeSqlite(): Promise<Driver> {
  const { DatabaseSync } = await import("node:sqlite").catch((cause: unknown) => {
    const message = "this runtime has no node:sqlite; use Bun, Deno 2.2 or later, or Node 22.16 or later";
    throw new EbbdbError("unsupported_runtime", message, { cause });
  });
  return {
    open(path, options) {
      const database = new DatabaseSync(path, { readOnly: options?.readOnly ?? false });
      return {
        exec: (text) => withErrorCode(() => database.exec(text)),
        prepare(text) {
          const statement = withErrorCode(() => database.prepare(text));
          return {
            run: (...parameters) => void withErrorCode(() => statement.run(...parameters)),
            rows: (...parameters) =>
              withErrorCode(() => statement.all(...parameters)).map((row) => Object.values(row) as SqlValue[]),
          };
        },
        close: () => database.close(),
      };
    },
  };
}

function sqliteOf(driver: Driver): Sqlite {
  let version: string | undefined;
  return {
    get version() {
      if (version !== undefined) return version;
      const connection = driver.open(":memory:");
      version = String(connection.prepare("SELECT sqlite_version()").rows()[0]?.[0]);
      connection.close();
      return version;
    },
    open(path, options) {
      const connection = driver.open(path, options);
      connection.exec(FLUSH_DRIVE);
      return connection;
    },
  };
}

let loaded: Promise<Sqlite> | undefined;

/** `bun:sqlite` on Bun, and `node:sqlite` on Deno and Node. */
export function loadSqlite(): Promise<Sqlite> {
  loaded ??= ("Bun" in globalThis ? loadBunSqlite() : loadNodeSqlite()).then(sqliteOf);
  return loaded;
}
