import type { Database } from "../../src/index.ts";
import { seeded } from "../traffic.ts";
import type { EventLog } from "./event-log.ts";
import { signalEvent } from "./load.ts";
import type { Site, SiteEvent } from "./site.ts";

const EVENTS_A_SECOND = 20_000;
const LIVE_BATCH = 100;
/** Past this the sender waits, so a database that cannot keep up shows as a lower rate and not as an error. */
const MAX_BATCHES_IN_FLIGHT = 256;

/** Sends events to the database, and copies them to the log that the brute force reads. */
export class LiveEvents {
  readonly #db: Database;
  readonly #site: Site;
  readonly #log: EventLog;
  readonly #random = seeded(7);

  constructor(db: Database, site: Site, log: EventLog) {
    this.#db = db;
    this.#site = site;
    this.#log = log;
  }

  async record(events: readonly SiteEvent[]): Promise<void> {
    await this.#db.record(events.map(signalEvent));
    this.#log.add(events);
  }

  /** Does `work` while events arrive at a steady rate. Gives its result, and how many events a second became durable. */
  async during<Value>(work: () => Promise<Value>): Promise<{ value: Value; eventsPerSecond: number }> {
    const startMs = performance.now();
    let endMs = Number.POSITIVE_INFINITY;
    const working = work().finally(() => {
      endMs = performance.now();
    });
    const [value, events] = await Promise.all([working, this.#send(startMs, () => endMs)]);
    return { value, eventsPerSecond: (events * 1000) / (performance.now() - startMs) };
  }

  /** Lets events arrive for a time. All of them are visible when it resolves. */
  async burst(durationMs: number): Promise<void> {
    await this.during(() => Bun.sleep(durationMs));
  }

  /** Sends each batch that falls due before `endMs()`, without waiting for those before it. Gives the count of events. */
  async #send(startMs: number, endMs: () => number): Promise<number> {
    const writes: Promise<void>[] = [];
    for (let dueMs = startMs; dueMs < endMs(); dueMs += (1000 * LIVE_BATCH) / EVENTS_A_SECOND) {
      if (dueMs > performance.now()) await Bun.sleep(Math.ceil(dueMs - performance.now()));
      await writes.at(-MAX_BATCHES_IN_FLIGHT);
      const nowMs = Date.now();
      writes.push(this.record(Array.from({ length: LIVE_BATCH }, () => this.#site.event(nowMs, this.#random))));
    }
    await Promise.all(writes);
    return writes.length * LIVE_BATCH;
  }
}
