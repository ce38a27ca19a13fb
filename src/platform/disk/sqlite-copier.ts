import type { SqlValue } from "../../store/sql.ts";
import type { SqliteCheckpointer } from "./sqlite-checkpointer.ts";
import { WRITER_WAIT_MS } from "./sqlite-connect.ts";
import type { SqliteDescriptors } from "./sqlite-descriptors.ts";
import type { PlainSql } from "./sqlite-plain.ts";
import type { SqliteWriter } from "./sqlite-writer.ts";

/** A write-ahead file of this many pages is made to start again, which costs running some transactions twice. */
const RESTART_PAGES = 2048;
/** Writers that pile up this many pages during one copy are slowed down, by making the next on their own thread. */
const OUTRUN_PAGES = 8192;

/** Whether a copy reached the end. SQLite does not sync one that a reader stops short, yet counts its pages as done. */
const isWhole = ([busy, pages, copied]: SqlValue[]): boolean => busy === 0 && pages === copied;

/** Copies the write-ahead file into the database, and syncs that before anything more is committed. */
export class SqliteCopier {
  /** Whether the next copy restarts the write-ahead file. What is written during that copy must then be run twice. */
  restartDue = false;
  readonly #writer: SqliteWriter;
  readonly #descriptors: SqliteDescriptors;
  readonly #checkpointer: SqliteCheckpointer;
  #outrun = false;

  constructor(writer: SqliteWriter, descriptors: SqliteDescriptors, checkpointer: SqliteCheckpointer) {
    this.#writer = writer;
    this.#descriptors = descriptors;
    this.#checkpointer = checkpointer;
  }

  /** Copies, on another thread if it can, and then commits whatever the writer holds. One call at a time. */
  async copy(): Promise<void> {
    const writer = this.#writer;
    // After a failure for lack of room, the room in the write-ahead file may be all there is.
    const restart = this.restartDue || writer.holding;
    const offThread = this.#checkpointer.usable && !this.#outrun;
    if (offThread) writer.hold();
    const wasHolding = writer.holding;
    // Only frames that are known to be on the disk may be copied.
    await writer.forgetAfter(() => this.#descriptors.syncWal());
    // Only a failed commit makes the writer start holding, and then nothing may be copied.
    if (writer.holding !== wasHolding) return;

    const row = offThread ? await this.#checkpointer.run() : undefined;
    this.restartDue = false;
    if (row === undefined) {
      if (writer.holding) writer.redo((sql) => this.copyHere(sql, "PASSIVE"));
      else this.copyHere(writer.sql, "PASSIVE");
    } else if (!isWhole(row)) await this.#descriptors.syncDatabase();
    // The write-ahead file starts again only for a transaction that begins after a whole copy.
    else if (restart) writer.redo();
    else this.restartDue = writer.heldPages > 0 && Number(row[1]) >= RESTART_PAGES;
    this.#outrun = writer.heldPages >= OUTRUN_PAGES;
    if (writer.holding) writer.commit();
  }

  /** Copies on this thread, outside a transaction, and says whether it reached the end. It waits for no reader. */
  copyHere(sql: PlainSql, mode: "PASSIVE" | "TRUNCATE"): boolean {
    sql.exec("PRAGMA busy_timeout = 0");
    try {
      const whole = isWhole(sql.prepare(`PRAGMA wal_checkpoint(${mode})`).rows()[0] ?? []);
      if (!whole) this.#descriptors.syncDatabaseNow();
      return whole;
    } finally {
      sql.exec(`PRAGMA busy_timeout = ${WRITER_WAIT_MS}`);
    }
  }
}
