import { EbbdbError } from "../errors.ts";
import type { SqlStatement, SqlValue } from "../store/sql.ts";

/** A connection to one SQLite file, the same on every runtime. */
export interface SqliteConnection {
  exec(text: string): void;
  prepare(text: string): SqlStatement;
  close(): void;
}

/** The runtime's own SQLite. */
export interface Sqlite {
  open(path: string, options?: { readOnly?: boolean }): SqliteConnection;
}

async function loadBunSqlite(): Promise<Sqlite> {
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

async function loadNodeSqlite(): Promise<Sqlite> {
  const { DatabaseSync } = await import("node:sqlite").catch((cause: unknown) => {
    const message = "this runtime has no node:sqlite; use Bun, Deno 2.2 or later, or Node 22.16 or later";
    throw new EbbdbError("unsupported_runtime", message, { cause });
  });
  return {
    open(path, options) {
      const database = new DatabaseSync(path, { readOnly: options?.readOnly ?? false });
      return {
        exec: (text) => database.exec(text),
        prepare(text) {
          const statement = database.prepare(text);
          return {
            run: (...parameters) => void statement.run(...parameters),
            rows: (...parameters) => statement.all(...parameters).map((row) => Object.values(row) as SqlValue[]),
          };
        },
        close: () => database.close(),
      };
    },
  };
}

let loaded: Promise<Sqlite> | undefined;

/** `bun:sqlite` on Bun, and `node:sqlite` on Deno and Node. */
export function loadSqlite(): Promise<Sqlite> {
  loaded ??= "Bun" in globalThis ? loadBunSqlite() : loadNodeSqlite();
  return loaded;
}
