import { EbbdbError, storageError } from "../../base/errors.ts";
import type { Sql, SqlValue } from "../../store/sql.ts";

/** As much of a Durable Object's storage as ebbdb uses. */
export interface ObjectStorage {
  readonly sql: {
    exec(text: string, ...parameters: unknown[]): { raw(): Iterable<unknown[]> };
    readonly databaseSize: number;
  };
  transactionSync(work: () => void): unknown;
  sync(): Promise<void>;
  setAlarm(timeMs: number): Promise<void>;
}

/** Cloudflare refuses a larger row, and the local runtime does not. */
const MAX_ROW_BYTES = 2_000_000;

function checkRow(parameters: readonly SqlValue[]): void {
  let bytes = 0;
  for (const value of parameters) {
    bytes += value instanceof Uint8Array ? value.length : typeof value === "string" ? 3 * value.length : 8;
  }
  if (bytes > MAX_ROW_BYTES) {
    throw new EbbdbError("too_large", `a row of ${bytes} bytes is more than the 2 MB that a Durable Object takes`);
  }
}

function sqlOf(storage: ObjectStorage): ObjectStorage["sql"] {
  try {
    storage.sql.exec("SELECT 1");
    return storage.sql;
  } catch (cause) {
    const fix = "list its class under new_sqlite_classes in the migrations of the Wrangler configuration";
    throw new EbbdbError("unsupported_runtime", `this Durable Object has no SQL storage; ${fix}`, { cause });
  }
}

/** Whether an error says that storage is full. */
export function isFull(error: unknown): boolean {
  return error instanceof Error && storageError("write", error).code === "disk_full";
}

/**
 * When storage is full, SQLite undoes only the failing statement if that keeps a statement journal. Otherwise it undoes
 * the whole transaction, to which the runtime responds by resetting the object. A statement keeps such a journal if it
 * may write several rows and may abort half-way: RETURNING counts as the first, and a function call as the second.
 */
function withStatementJournal(text: string): string {
  return /^(INSERT|UPDATE|DELETE)\b/.test(text) ? `${text} RETURNING abs(0)` : text;
}

const readValue = (value: unknown): SqlValue =>
  value instanceof ArrayBuffer ? new Uint8Array(value) : (value as SqlValue);

/** A Durable Object's SQL storage. The runtime caches statements and frees pages by itself, and is never closed. */
export function objectSql(storage: ObjectStorage): Sql {
  const sql = sqlOf(storage);
  return {
    prepare(text) {
      const journalled = withStatementJournal(text);
      const execute = (parameters: SqlValue[]): Iterable<unknown[]> => {
        checkRow(parameters);
        return sql.exec(journalled, ...parameters).raw();
      };
      // A cursor that is left unread keeps its statement open, so every call reads to the end.
      return {
        run(...parameters) {
          for (const _row of execute(parameters));
        },
        rows: (...parameters) => Array.from(execute(parameters), (row) => row.map(readValue)),
      };
    },
    transaction: (work) => void storage.transactionSync(work),
    sync: () => storage.sync(),
    reclaim: () => false,
    size: () => ({ totalBytes: sql.databaseSize, freeBytes: 0 }),
    close: async () => {},
  };
}
