import { statSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { dirname } from "node:path";
import { storageError } from "../errors.ts";
import type { Sql, SqlStatement } from "../store/sql.ts";
import { loadSqlite, type SqliteConnection } from "./sqlite.ts";
import { SqliteCheckpointer } from "./sqlite-checkpointer.ts";

/** How to open a SQLite file. */
export interface SqlOptions {
  readOnly?: boolean;
  cacheBytes?: number;
}

const MEMORY = ":memory:";
const PAGE_BYTES = 4096;
/**
 * The write-ahead file is copied into the database once it holds this many pages. They are few, since a sync of the
 * log waits for whatever else is on its way to the same disk.
 */
const CHECKPOINT_PAGES = 256;
const KEPT_WAL_BYTES = 32 << 20;
/** If writes overlap this many copies, the little that is left is copied on the request thread. */
const COPY_ROUNDS = 4;
const RECLAIM_PAGES = 128;

async function syncPath(path: string, how: "sync" | "datasync"): Promise<void> {
  const handle = await open(path, "r");
  try {
    await handle[how]();
  } finally {
    await handle.close();
  }
}

class SqliteFile implements Sql {
  lull: Promise<unknown> | undefined;
  readonly #path: string;
  readonly #connection: SqliteConnection;
  readonly #checkpointer: SqliteCheckpointer;
  readonly #control: Record<"begin" | "beginRead" | "commit" | "pages" | "freePages" | "checkpoint", SqlStatement>;
  #vacuum: SqlStatement | undefined;
  /** Closing it would drop SQLite's locks, so it stays open for as long as the connection. */
  #databaseFile: FileHandle | undefined;
  #checkpointing: Promise<void> | undefined;
  /** An estimate of the pages written since the last copy began. */
  #pagesWritten = 0;
  #directorySynced = false;
  /** Also after a crash, which may have followed a failed sync. */
  #syncFailed: boolean;
  #closed = false;

  constructor(path: string, connection: SqliteConnection, afterCrash: boolean) {
    this.#syncFailed = afterCrash;
    this.#path = path;
    this.#connection = connection;
    this.#checkpointer = new SqliteCheckpointer(path);
    this.#control = {
      begin: connection.prepare("BEGIN IMMEDIATE"),
      beginRead: connection.prepare("BEGIN"),
      commit: connection.prepare("COMMIT"),
      pages: connection.prepare("SELECT page_count FROM pragma_page_count"),
      freePages: connection.prepare("SELECT freelist_count FROM pragma_freelist_count"),
      checkpoint: connection.prepare("PRAGMA wal_checkpoint(PASSIVE)"),
    };
  }

  prepare(text: string): SqlStatement {
    return this.#connection.prepare(text);
  }

  transaction(work: () => void, pages = 1): void {
    this.#control.begin.run();
    try {
      work();
      this.#control.commit.run();
    } catch (error) {
      this.#rollBack();
      throw error;
    }
    this.#wrote(pages);
  }

  reading<Result>(work: () => Result): Result {
    this.#control.beginRead.run();
    try {
      const result = work();
      this.#control.commit.run();
      return result;
    } catch (error) {
      this.#rollBack();
      throw error;
    }
  }

  async sync(): Promise<void> {
    if (this.#path === MEMORY) return;
    if (this.#syncFailed) {
      // The kernel may have marked unwritten pages clean, so a second sync proves nothing. Write them all again.
      await this.#checkpointing;
      this.#emptyWal();
    }
    this.#syncFailed = true;
    // A commit is durable once its frames are. SQLite holds no lock on this file, so closing it drops none.
    await syncPath(`${this.#path}-wal`, "datasync");
    // Until the directory is synced, power loss can drop either file's name.
    if (!this.#directorySynced && process.platform !== "win32") await syncPath(dirname(this.#path), "sync");
    this.#directorySynced = true;
    this.#syncFailed = false;
  }

  reclaim(): boolean {
    const before = this.size().freeBytes;
    if (before === 0) return false;
    // Each step of the pragma frees one page, and only `rows` steps to the end on every driver.
    this.#vacuum ??= this.#connection.prepare(`PRAGMA incremental_vacuum(${RECLAIM_PAGES})`);
    this.#vacuum.rows();
    this.#wrote(2 * RECLAIM_PAGES);
    const after = this.size().freeBytes;
    if (after > 0 && after < before) return true;
    // The file shrinks only when the write-ahead file is copied into it.
    this.#wrote(CHECKPOINT_PAGES);
    return false;
  }

  async shrink(): Promise<void> {
    if (this.#path === MEMORY) return;
    await this.#checkpointing;
    if (!this.#closed) this.#emptyWal(false);
  }

  size(): { totalBytes: number; freeBytes: number } {
    const bytes = (statement: SqlStatement): number => Number(statement.rows()[0]?.[0]) * PAGE_BYTES;
    return { totalBytes: bytes(this.#control.pages), freeBytes: bytes(this.#control.freePages) };
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.#checkpointing;
    await this.#checkpointer.close();
    this.#connection.close();
    await this.#databaseFile?.close();
  }

  #rollBack(): void {
    try {
      this.#connection.exec("ROLLBACK");
    } catch {
      // After some failures SQLite has rolled back by itself.
    }
    // On a full disk, the room in the write-ahead file is all there is.
    this.#wrote(CHECKPOINT_PAGES);
  }

  #emptyWal(required = true): void {
    const [busy] = this.#connection.prepare("PRAGMA wal_checkpoint(TRUNCATE)").rows()[0] ?? [];
    if (busy !== 0 && required) throw new Error("another process is reading the store");
  }

  #wrote(pages: number): void {
    this.#pagesWritten += pages;
    if (this.#pagesWritten < CHECKPOINT_PAGES || this.#checkpointing || this.#path === MEMORY) return;
    this.#checkpointing = this.#checkpoint()
      // Nothing is lost: the frames stay in the write-ahead file, and a failing disk also fails the next write.
      .catch(() => undefined)
      .finally(() => {
        this.#checkpointing = undefined;
      });
  }

  /** The write-ahead file starts again only after a copy that no write overlaps, so this works towards one. */
  async #checkpoint(): Promise<void> {
    for (let round = 0; round < COPY_ROUNDS && !this.#closed; round++) {
      this.#pagesWritten = 0;
      const copying = this.#checkpointer.run();
      if (round > 0) this.lull = copying;
      const copied = await copying;
      this.lull = undefined;
      if (!copied) break;
      if (this.#pagesWritten === 0) return;
      // SQLite syncs the database only after a whole copy, which would then have all of this to wait for.
      this.#databaseFile ??= await open(this.#path, "r");
      await this.#databaseFile.datasync();
    }
    this.#pagesWritten = 0;
    this.#control.checkpoint.rows();
  }
}

/** Opens or creates a SQLite file, or `":memory:"`, set up as the store needs it. */
export async function openSql(path: string, options: SqlOptions = {}): Promise<Sql> {
  const sqlite = await loadSqlite();
  let connection: SqliteConnection | undefined;
  try {
    const afterCrash = path !== MEMORY && Boolean(statSync(`${path}-wal`, { throwIfNoEntry: false })?.size);
    connection = sqlite.open(path, { readOnly: options.readOnly ?? false });
    connection.exec(`PRAGMA cache_size = -${Math.ceil((options.cacheBytes ?? 8 << 20) / 1024)}`);
    if (!options.readOnly) {
      // Setting auto_vacuum takes a write lock and dirties a page, so only a new file gets it.
      if (connection.prepare("PRAGMA page_count").rows()[0]?.[0] === 0) {
        connection.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL`);
      }
      connection.exec(`PRAGMA busy_timeout = 200; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
        PRAGMA wal_autocheckpoint = 0; PRAGMA secure_delete = FAST;
        PRAGMA journal_size_limit = ${KEPT_WAL_BYTES}`);
    }
    return new SqliteFile(path, connection, afterCrash);
  } catch (error) {
    connection?.close();
    throw storageError(`open ${path}`, error);
  }
}
