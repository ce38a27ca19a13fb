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
    parentPort.postMessage(true);
  } catch {
    // The owner repeats the checkpoint on its own connection, and sees the error there.
    parentPort.postMessage(false);
  }
});
`;

/** Copies SQLite's write-ahead file into the database on another thread, where its syncs block no request. */
export class SqliteCheckpointer {
  readonly #path: string;
  #worker: Promise<Worker | undefined> | undefined;
  #answered: ((done: boolean) => void) | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** Copies what it can. False if that failed, or threads are not allowed. One call at a time. */
  run(): Promise<boolean> {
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
      this.#answered?.(false);
    };
    return worker
      .on("message", (done: boolean) => this.#answered?.(done))
      .on("error", giveUp)
      .on("exit", giveUp);
  }

  async #ask(message: "checkpoint" | "close"): Promise<boolean> {
    const worker = await this.#worker;
    if (worker === undefined) return false;
    worker.ref();
    const done = await new Promise<boolean>((resolve) => {
      this.#answered = resolve;
      worker.postMessage(message);
    });
    worker.unref();
    return done;
  }
}
