import { type Id, open } from "../src/index.ts";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { type Server, startEbbdb } from "./processes.ts";
import { startRedis } from "./redis.ts";
import {
  BATCH_EVENTS,
  callsPerSecond,
  eventsOf,
  ID_SORTS,
  type IdSort,
  idsOf,
  loadEntities,
  population,
  skewedBatches,
  WRITERS,
} from "./traffic.ts";

async function post(server: Server, path: string, value: unknown): Promise<void> {
  const headers = { "content-type": "application/json" };
  const response = await fetch(server.url + path, { method: "POST", headers, body: JSON.stringify(value) });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
}

/** The real server with every entity hot, as one that has been up for a while has them. */
export async function serveEntities(directory: string, sort: IdSort, ids: Id[]): Promise<Server> {
  const db = await open(directory);
  await loadEntities(db, sort, ids.length).finally(() => db.close());
  await using stack = new AsyncDisposableStack();
  const server = stack.use(await startEbbdb(directory));
  for (let from = 0; from < ids.length; from += 10_000) {
    await post(server, "/v1/rank", { candidates: ids.slice(from, from + 10_000), by: "view.count.all", limit: 1 });
  }
  stack.move();
  return server;
}

/** Batches through the real server, with the client on the same machine. */
export const run: Benchmark = async ({ quick, runs }) => {
  const [longMs, shortMs] = quick ? [200, 100] : [20_000, 6000];
  const results: Result[] = [];
  for (const sort of ID_SORTS) {
    const ids = idsOf(sort, population(quick));
    const nextBatch = skewedBatches(ids);
    using ourFolder = scratchFolder();
    using theirFolder = scratchFolder();
    await using server = await serveEntities(ourFolder.path, sort, ids);
    await using redis = await startRedis(theirFolder.path);
    await redis.load(sort, ids.length);
    const write = (): Promise<void> => post(server, "/v1/events", eventsOf(nextBatch()));
    const rates = await alternate(runs, {
      ours: async () => BATCH_EVENTS * (await callsPerSecond(longMs, WRITERS, write)),
      redis: async () => BATCH_EVENTS * (await callsPerSecond(shortMs, WRITERS, () => redis.add(nextBatch()))),
    });
    const workload = `Durable ingest over HTTP, batches of 256, ${sort} IDs`;
    const peers = [{ name: "Redis", samples: rates.redis, target: 1.5 }];
    results.push({ workload, unit: "events/s", better: "higher", samples: rates.ours, peers });
  }
  return results;
};
