import type { Worker } from "node:worker_threads";

// Text, not a file, so that it survives any bundler.
const WORKER_SOURCE = `
const { parentPort, workerData } = require("node:worker_threads");
const Database = typeof Bun === "object" ? require("bun:sqlite").Database : require("node:sqlite").DatabaseSync;
const database = new Database(workerData);
parentPort.on("message", (message) => {
  try {
    if (message === "close") database.close();
    else database.exec("PRAGMA synchronous = NORMAL; PRAGMA wal_checkpoint(PASSIVE)");
  } catch {
    // The owner repeats the checkpoint on its own connection, and sees the error there.
  }
  parentPort.postMessage("done");
});
`;

/** Copies SQLite's write-ahead file into the database on another thread, where its syncs block no request. */
export class SqliteCheckpointer {
  readonly #path: string;
  #worker: Promise<Worker | undefined> | undefined;
  #answered: (() => void) | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** Copies what it can. Where threads are not allowed it does nothing. One call at a time. */
  run(): Promise<void> {
    this.#worker ??= this.#start().catch(() => undefined);
    return this.#ask("checkpoint");
  }

  async close(): Promise<void> {
    await this.#ask("close");
    await (await this.#worker)?.terminate();
  }

  async #start(): Promise<Worker> {
    const { Worker } = await import("node:worker_threads");
    const worker = new Worker(WORKER_SOURCE, { eval: true, workerData: this.#path, execArgv: [] });
    const giveUp = (): void => {
      this.#worker = Promise.resolve(undefined);
      this.#answered?.();
    };
    return worker
      .on("message", () => this.#answered?.())
      .on("error", giveUp)
      .on("exit", giveUp);
  }

  async #ask(message: "checkpoint" | "close"): Promise<void> {
    const worker = await this.#worker;
    if (worker === undefined) return;
    worker.ref();
    await new Promise<void>((resolve) => {
      this.#answered = resolve;
      worker.postMessage(message);
    });
    worker.unref();
  }
}
