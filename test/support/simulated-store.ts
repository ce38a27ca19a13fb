// Real SQLite in memory, behind a `Sql` that keeps apart what a reader sees and what would survive a power cut.
// Each transaction since the last sync is an open savepoint, so a power cut can return to any of them.

import { Database } from "bun:sqlite";

const MESSAGES = { SQLITE_IOERR: "disk I/O error", SQLITE_FULL: "database or disk is full" };

/** Give `connect()` to a `SqliteStore`, and again after each `kill` or `powerCut`: the old one only throws. */
export class SimulatedSqlite {
  /** For looking at the tables, and damaging them, from outside. */
  database = new Database(":memory:");
  #random;
  #statements = new Map();
  #faults = [];
  #connection;
  /** How many savepoints are open, and how many of those a sync has covered. */
  #open = 0;
  #synced = 0;
  /** Goes up whenever the savepoints are numbered afresh. */
  #generation = 0;

  constructor(random) {
    this.#random = random;
    this.database.run("PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA temp_store = MEMORY");
  }

  /**
   * Stacks a fault, and gives a function that removes it. A fault is called with `read`; `write` and then `commit`;
   * or `sync` and then `synced`. It may answer `{error: "SQLITE_IOERR"}`; `{flip: true}` to damage what a read returns;
   * and for `sync`, `{wait: promise}`, or `{skip: true}` to do nothing and report success.
   */
  inject(fault) {
    this.#faults = [...this.#faults, fault];
    return () => {
      this.#faults = this.#faults.filter((other) => other !== fault);
    };
  }

  clearFaults() {
    this.#faults = [];
  }

  /** `kill -9`: every commit stays, and is no more durable than it was. */
  kill() {
    this.#connection = undefined;
  }

  /** Keeps what was synced, and the first `kept` of the later transactions. Gives how many it lost. */
  powerCut(kept = this.#random.pick([0, this.#random.below(this.#open - this.#synced + 1), Infinity])) {
    const lost = Math.max(this.#open - this.#synced - kept, 0);
    if (lost > 0) this.#run(`ROLLBACK TO t${this.#synced + kept}`);
    this.#commitAll();
    this.kill();
    return lost;
  }

  connect() {
    /** The savepoint of the transaction that is under way. */
    let current;
    const step = (kind) => {
      const outcome = {};
      for (const fault of this.#faults) if (this.#connection === sql) Object.assign(outcome, fault(kind));
      if (this.#connection !== sql) throw new Error("the process is dead");
      if (outcome.error) throw Object.assign(new Error(MESSAGES[outcome.error]), { code: outcome.error });
      return outcome;
    };
    const sql = {
      prepare: (text) => ({
        run: (...parameters) => {
          if (current === undefined) throw new Error("a write outside a transaction");
          this.#statement(text).run(...parameters);
        },
        rows: (...parameters) => {
          const { flip } = step("read");
          const rows = this.#statement(text).values(...parameters);
          if (flip) this.#flip(rows);
          return rows;
        },
      }),
      transaction: (work) => {
        step("write");
        current = `t${this.#open}`;
        this.#run(`SAVEPOINT ${current}`);
        try {
          work();
          this.#open++;
        } catch (error) {
          this.#undo(current);
          throw error;
        } finally {
          current = undefined;
        }
        try {
          step("commit");
        } catch (error) {
          if (this.#connection === sql) this.#undo(`t${--this.#open}`);
          throw error;
        }
      },
      sync: async () => {
        // A commit that comes while the disk is at work is not covered.
        const covered = this.#open;
        const generation = this.#generation;
        const { wait, skip } = step("sync");
        await wait;
        step("synced");
        if (skip || generation !== this.#generation) return;
        this.#synced = Math.max(this.#synced, covered);
        if (this.#synced === this.#open) this.#commitAll();
      },
      reclaim: () => {
        sql.transaction(() => this.#statement("PRAGMA incremental_vacuum(8)").values());
        return sql.size().freeBytes > 0;
      },
      size: () => {
        const bytes = (name) => 1024 * this.#statement(`PRAGMA ${name}`).values()[0][0];
        return { totalBytes: bytes("page_count"), freeBytes: bytes("freelist_count") };
      },
      close: async () => {
        if (this.#connection === sql) this.kill();
      },
    };
    this.#connection = sql;
    return sql;
  }

  [Symbol.dispose]() {
    this.kill();
    for (const statement of this.#statements.values()) statement.finalize();
    this.database.close();
  }

  #statement(text) {
    if (!this.#statements.has(text)) this.#statements.set(text, this.database.prepare(text));
    return this.#statements.get(text);
  }

  #run(text) {
    this.#statement(text).run();
  }

  #undo(savepoint) {
    this.#run(`ROLLBACK TO ${savepoint}`);
    this.#run(`RELEASE ${savepoint}`);
  }

  #commitAll() {
    if (this.#open > 0) this.#run("RELEASE t0");
    this.#open = this.#synced = 0;
    this.#generation++;
  }

  #flip(rows) {
    const blob = this.#random.pick(rows.flat().filter((column) => column?.byteLength > 0));
    if (blob) blob[this.#random.below(blob.length)] ^= 1 << this.#random.below(8);
  }
}
