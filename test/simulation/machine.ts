import { Database } from "../../src/database/database.ts";
import { startLocal } from "../../src/database/local-backend.ts";
import { newestSavedSeqno, readCheckpoint } from "../../src/engine/checkpoint-record.ts";
import { Journal } from "../../src/log/journal.ts";
import { nativeCompression } from "../../src/platform/disk/compression.ts";
import { SqliteStore } from "../../src/store/sqlite-store.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";
import { SimulatedDisk } from "../support/simulated-disk.ts";
import { SimulatedSqlite } from "../support/simulated-store.ts";
import { renewCore } from "./reusable-core.ts";

export const DIRECTORY = "/db";

/** One run of the program. Once it is dead its timers never fire, and its files and store never answer. */
class Process {
  alive = true;
  /** Whether a fault has been injected that may make a call fail, and one that damages bytes. */
  troubled = false;
  damaged = false;
  /** Time that passed while the process stood still, as in a paused virtual machine. */
  stalledMs = 0;
  db;
  backend;

  constructor({ clock, random, disk }) {
    this.died = disk.died;
    const setTimer = (delayMs, callback) => (this.alive ? clock.setTimer(delayMs, callback) : () => {});
    this.sleep = (delayMs) => new Promise((resolve) => setTimer(delayMs, resolve));
    this.clock = {
      now: () => clock.now(),
      monotonic: () => clock.monotonic() + this.stalledMs,
      setTimer,
      yield: () => this.sleep(random.below(2)),
    };
  }
}

/** A computer with a disk, a store and a clock, on which one process at a time runs the whole database. */
export class Machine {
  clock = new SimulatedClock();
  lostTransactions = 0;
  /** How far the clock has been put ahead, and not yet back. */
  clockErrorMs = 0;

  constructor(seed) {
    this.random = seededRandom(seed);
    this.disk = new SimulatedDisk(this.random.below(2 ** 32));
    this.sqlite = new SimulatedSqlite(this.random);
    this.process = new Process(this);
  }

  /** Opens the database as `open` does. `onLog` may look at the log, and wrap its methods, before the engine starts. */
  async boot(settings, { onLog = () => {}, wrapFiles = (files) => files, ...sizes } = {}) {
    const { process } = this;
    const { clock } = process;
    const core = renewCore(sizes);
    const store = new SqliteStore(this.sqlite.connect(), core);
    const saved = readCheckpoint(store);
    const expected = saved && { databaseId: saved.databaseId, minSeqno: newestSavedSeqno(store) };
    const files = wrapFiles(this.disk.files);
    const log = await Journal.open({ directory: DIRECTORY, files, clock, core, settings, ...expected });
    onLog(log);
    const backend = await startLocal({ log, store, core, clock, settings, compression: nativeCompression, warn() {} });
    return Object.assign(process, { settings, backend, engine: backend.engine, db: new Database(backend, settings) });
  }

  /** Ends the process, by `"power cut"` or `"kill"`, and with it all faults. */
  crash(how) {
    const { disk, sqlite, clock } = this;
    this.process.alive = false;
    if (how === "kill") {
      disk.kill();
      sqlite.kill();
    } else {
      disk.powerCut();
      this.lostTransactions += sqlite.powerCut();
    }
    disk.clearFaults();
    sqlite.clearFaults();
    disk.capacityBytes = Infinity;
    clock.dropTimers();
    this.process = new Process(this);
  }

  /** Moves time on until the work is done or the process is dead. */
  run(work, limitMs = 120_000) {
    return this.clock.run(Promise.race([work, this.process.died]), limitMs);
  }

  [Symbol.dispose]() {
    this.crash("kill");
    this.sqlite[Symbol.dispose]();
  }
}
