import { databaseClosed } from "../../base/errors.ts";
import type { SqlStatement, SqlValue } from "../../store/sql.ts";
import type { PlainSql } from "./sqlite-plain.ts";

/** A transaction that can be run again. */
interface RecordedTransaction {
  steps: { text: string; parameters: SqlValue[] }[];
  pages: number;
}

const copyOf = (value: SqlValue): SqlValue => (value instanceof Uint8Array ? new Uint8Array(value) : value);

/**
 * The one connection that writes. It remembers each transaction until it is synced, so that it can write again
 * whatever the disk drops. While it is *holding*, transactions gather in one open SQLite transaction, in memory:
 * reads see them, and the files do not change.
 */
export class SqliteWriter {
  #sql: PlainSql | undefined;
  /** The error that every read gets while the state in the connection is incomplete. */
  #unreadable: unknown;
  #unsynced: RecordedTransaction[] = [];
  /** How many of the oldest unsynced transactions are committed to the write-ahead file. */
  #committed = 0;
  #current: RecordedTransaction | undefined;
  #holding = false;
  #heldPages = 0;

  get holding(): boolean {
    return this.#holding;
  }

  /** An estimate of the pages that wait in memory. */
  get heldPages(): number {
    return this.#heldPages;
  }

  get hasUnsynced(): boolean {
    return this.#unsynced.length > 0;
  }

  /** The raw connection. Statements run on it are not recorded for `redo`. */
  get sql(): PlainSql {
    if (this.#unreadable !== undefined) throw this.#unreadable;
    if (this.#sql === undefined) throw databaseClosed();
    return this.#sql;
  }

  /** Replaces the connection with the one from `connect`, and replays the unsynced transactions on it, holding. */
  reconnect(connect: (old: PlainSql | undefined) => PlainSql): void {
    const old = this.detach();
    this.#holding = true;
    try {
      this.#sql = connect(old);
    } catch (error) {
      this.#unreadable = error;
      throw error;
    }
    this.redo();
  }

  /** Gives up the connection, for the caller to close. */
  detach(): PlainSql | undefined {
    const sql = this.#sql;
    this.#sql = undefined;
    return sql;
  }

  /** Prepares a statement that is recorded for `redo`, and stays valid across reconnects. */
  prepare(text: string): SqlStatement {
    this.sql.prepare(text);
    return {
      run: (...parameters) => {
        this.sql.prepare(text).run(...parameters);
        this.#current?.steps.push({ text, parameters: parameters.map(copyOf) });
      },
      rows: (...parameters) => {
        const { sql } = this;
        try {
          const rows = sql.prepare(text).rows(...parameters);
          this.#current?.steps.push({ text, parameters: parameters.map(copyOf) });
          return rows;
        } catch (error) {
          // Even a failed read can make SQLite roll back what is held.
          if (this.#holding && this.#current === undefined) this.redo();
          throw error;
        }
      },
    };
  }

  /** Runs a transaction and remembers it. Unless the writer is holding, `commit` must follow at once. */
  write(work: () => void, pages: number): void {
    const { sql } = this;
    if (!this.#holding) sql.prepare("BEGIN IMMEDIATE").run();
    const transaction = { steps: [], pages };
    this.#current = transaction;
    try {
      work();
    } catch (error) {
      if (this.#holding) this.redo();
      else sql.rollBack();
      throw error;
    } finally {
      this.#current = undefined;
    }
    this.#unsynced.push(transaction);
    if (this.#holding) this.#heldPages += pages;
  }

  /** Starts holding. Until `commit` or `redo`, pages now in the write-ahead file are still read from there. */
  hold(): void {
    if (this.#holding) return;
    this.#holding = true;
    this.#begin(this.sql);
  }

  /** Sends everything to the write-ahead file, and stops holding. If it throws, `redo` must follow. */
  commit(): void {
    const { sql } = this;
    sql.prepare("COMMIT").run();
    this.#committed = this.#unsynced.length;
    if (!this.#holding) return;
    this.#holding = false;
    this.#heldPages = 0;
    sql.exec("PRAGMA cache_spill = ON");
  }

  /**
   * Rolls back, starts holding, and replays every unsynced transaction. They are idempotent (see `Sql.transaction`), so
   * it does not matter how many the files have kept. `between` is called while no transaction is open.
   */
  redo(between?: (sql: PlainSql) => void): void {
    const sql = this.#sql;
    if (sql === undefined) throw this.#unreadable ?? databaseClosed();
    this.#holding = true;
    this.#committed = this.#heldPages = 0;
    try {
      sql.rollBack();
      between?.(sql);
      this.#begin(sql);
      for (const { steps, pages } of this.#unsynced) {
        for (const { text, parameters } of steps) sql.prepare(text).rows(...parameters);
        this.#heldPages += pages;
      }
      this.#unreadable = undefined;
    } catch (error) {
      this.#unreadable = error;
      throw error;
    }
  }

  /** Forgets the transactions that are committed by now, once `sync` has made them durable. One call at a time. */
  async forgetAfter(sync: () => Promise<void>): Promise<void> {
    const covered = this.#committed;
    await sync();
    this.#unsynced.splice(0, covered);
    this.#committed = Math.max(this.#committed - covered, 0);
  }

  #begin(sql: PlainSql): void {
    // A full cache would otherwise spill into the write-ahead file.
    sql.exec("PRAGMA cache_spill = OFF");
    sql.prepare("BEGIN IMMEDIATE").run();
  }
}
