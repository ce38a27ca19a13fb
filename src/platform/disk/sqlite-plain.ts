import type { Sql, SqlStatement } from "../../store/sql.ts";
import type { SqliteConnection } from "./sqlite.ts";

/** The page size of every store. Pages of 8 or 16 KiB gain little for ingest. */
export const PAGE_BYTES = 4096;
/** How many pages one call of `reclaim` gives back. */
export const RECLAIM_PAGES = 128;
/** Each step of the pragma frees one page, and only `rows` steps to the end on every driver. */
export const VACUUM = `PRAGMA incremental_vacuum(${RECLAIM_PAGES})`;

/** One connection, with nothing to sync: a store in memory, or one that is only read. */
export class PlainSql implements Sql {
  readonly #connection: SqliteConnection;
  readonly #statements = new Map<string, SqlStatement>();
  #closed = false;

  constructor(connection: SqliteConnection) {
    this.#connection = connection;
  }

  exec(text: string): void {
    this.#connection.exec(text);
  }

  /** Prepares each text once. */
  prepare(text: string): SqlStatement {
    let statement = this.#statements.get(text);
    if (statement === undefined) {
      statement = this.#connection.prepare(text);
      this.#statements.set(text, statement);
    }
    return statement;
  }

  transaction(work: () => void): void {
    this.#inTransaction("BEGIN IMMEDIATE", work);
  }

  reading<Result>(work: () => Result): Result {
    return this.#inTransaction("BEGIN", work);
  }

  /** Ends the transaction, if there is one. After some failures SQLite has rolled back by itself. */
  rollBack(): void {
    try {
      this.#connection.exec("ROLLBACK");
    } catch (error) {
      if (!/no transaction is active/.test(String(error))) throw error;
    }
  }

  async sync(): Promise<void> {}

  reclaim(): boolean {
    return reclaimPages(this, () => this.prepare(VACUUM).rows());
  }

  size(): { totalBytes: number; freeBytes: number } {
    return sizeOf(this);
  }

  async close(): Promise<void> {
    this.closeNow();
  }

  closeNow(): void {
    if (!this.#closed) this.#connection.close();
    this.#closed = true;
  }

  #inTransaction<Result>(begin: string, work: () => Result): Result {
    this.prepare(begin).run();
    try {
      const result = work();
      this.prepare("COMMIT").run();
      return result;
    } catch (error) {
      this.rollBack();
      throw error;
    }
  }
}

/** As `Sql.size`. */
export function sizeOf(sql: Pick<Sql, "prepare">): { totalBytes: number; freeBytes: number } {
  const bytes = (text: string): number => Number(sql.prepare(text).rows()[0]?.[0]) * PAGE_BYTES;
  return {
    totalBytes: bytes("SELECT page_count FROM pragma_page_count"),
    freeBytes: bytes("SELECT freelist_count FROM pragma_freelist_count"),
  };
}

/** As `Sql.reclaim`, given a way to run {@link VACUUM}. */
export function reclaimPages(sql: Pick<Sql, "size">, vacuum: () => void): boolean {
  const before = sql.size().freeBytes;
  if (before === 0) return false;
  vacuum();
  const after = sql.size().freeBytes;
  return after > 0 && after < before;
}
