// Work that needs a process to itself: `bun bench/tasks.ts NAME '[arguments]'` prints its result as JSON.

import { Hono } from "hono";
import { open } from "../src/index.ts";
import { MAX_LOAD } from "../src/signals/ledger.ts";
import { feedBuildSeconds, feedsAtSize } from "./feed/growth.ts";
import { median } from "./harness.ts";
import {
  BATCH_EVENTS,
  eventsOf,
  type IdSort,
  idOf,
  loadEntities,
  MEASURE,
  SIGNAL,
  skewed,
  uniform,
} from "./traffic.ts";

const HOUR_MS = 3_600_000;

function residentBytes(): number {
  Bun.gc(true);
  return process.memoryUsage.rss();
}

const tasks = {
  feedsAtSize,
  feedBuildSeconds,

  emptyRoute(port: number, parsesBody: boolean): Promise<never> {
    const app = new Hono().get("/readyz", (context) => context.text("ok"));
    if (parsesBody)
      app.post("/v1/events", async (context) => context.json({ accepted: (await context.req.json()) ? 1 : 0 }));
    else app.post("/v1/events", (context) => context.json({ accepted: 1 }));
    Bun.serve({ hostname: "127.0.0.1", port, fetch: app.fetch });
    return new Promise(() => undefined);
  },

  /** Loads entities. Gives the peak resident bytes, and the microseconds to score one that is not hot. */
  async load(directory: string, sort: IdSort, count: number, maxHot: number) {
    await using db = await open(directory, { maxHot });
    await loadEntities(db, sort, count);
    const score = db.scorer({ by: MEASURE });
    const promotions = (): number => db.stats().shards[0]?.signals.promotions ?? 0;
    const costs = Array.from({ length: 100 }, () => {
      const ids = Array.from({ length: 200 }, () => idOf(sort, uniform(count)));
      const [before, startMs] = [promotions(), performance.now()];
      score(ids);
      return ((performance.now() - startMs) * 1000) / (promotions() - before);
    });
    return { peakBytes: process.resourceUsage().maxRSS * 1024, coldMicros: median(costs) };
  },

  /**
   * Leaves the costliest tail that writers can: as many changes as make them wait, each to an entity that a restart must
   * fetch. The only way to stop just there is to put checkpoints off.
   */
  async crash(directory: string, sort: IdSort, count: number): Promise<never> {
    const defaults = await open(":memory:");
    const db = await open(directory, { checkpointSlots: 1 << 20 });
    for (let done = 0; done < MAX_LOAD * defaults.settings.checkpointSlots; done += BATCH_EVENTS) {
      await db.record(eventsOf(Array.from({ length: BATCH_EVENTS }, () => idOf(sort, uniform(count)))));
    }
    await Bun.write(Bun.stdout, String(MAX_LOAD * defaults.settings.checkpointSlots));
    process.kill(process.pid, "SIGKILL");
    return new Promise(() => undefined);
  },

  /** Loads entities, and as many skewed events again over the last day, so that the popular ones have many buckets. */
  async loadWithWindows(directory: string, sort: IdSort, count: number) {
    await using db = await open(directory);
    await loadEntities(db, sort, count);
    for (let done = 0; done < count; done += 2000) {
      const event = () => ({
        entity: idOf(sort, skewed(count)),
        signal: SIGNAL,
        time: Date.now() - uniform(24 * HOUR_MS),
      });
      await db.record(Array.from({ length: 2000 }, event));
    }
    await db.compact();
    return true;
  },

  /** The growth of the process as every entity becomes hot, for each. It starts warm, so that this is all that grows. */
  async hotBytes(directory: string, sort: IdSort, count: number) {
    await using db = await open(directory, { storeCacheBytes: 1 << 20 });
    const score = db.scorer({ by: MEASURE });
    const promote = (from: number, to: number): void => {
      for (let first = from; first < to; first += 1000) {
        score(Array.from({ length: 1000 }, (_, index) => idOf(sort, first + index)));
        if (first % 10_000 === 0) Bun.gc(true);
      }
    };
    promote(0, count / 10);
    const before = residentBytes();
    promote(count / 10, count);
    return (residentBytes() - before) / (0.9 * count);
  },
};

const [name = "", parameters = "[]"] = process.argv.slice(2);
const task = tasks[name as keyof typeof tasks] as (...given: unknown[]) => Promise<unknown>;
console.log(JSON.stringify(await task(...JSON.parse(parameters))));
