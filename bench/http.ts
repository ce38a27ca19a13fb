import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "../src/index.ts";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { type Server, startEbbdb, startEmptyRoute } from "./processes.ts";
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

const CONNECTIONS = 64;

/** A wrk script that posts the lines of a file in turn. */
const postLines = (path: string): string => `
local requests, turn = {}, 0
function init()
  for body in io.lines(${JSON.stringify(path)}) do
    requests[#requests + 1] = wrk.format("POST", "/v1/events", { ["Content-Type"] = "application/json" }, body)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end`;

async function requestsPerSecond(server: Server, script: string, seconds: number): Promise<number> {
  if (Bun.which("wrk") === null) throw new Error("this benchmark needs wrk; install it first");
  const wrk = Bun.spawn(["wrk", "-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "-s", script, server.url]);
  const output = await new Response(wrk.stdout).text();
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(`some requests failed:\n${output}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)?.[1]);
}

async function measureSort(sort: IdSort, quick: boolean, runs: number): Promise<Result[]> {
  const ids = idsOf(sort, population(quick));
  const nextBatch = skewedBatches(ids);
  using ourFolder = scratchFolder();
  using theirFolder = scratchFolder();
  {
    await using db = await open(ourFolder.path);
    await loadEntities(db, sort, ids.length);
  }
  await using server = await startEbbdb(ourFolder.path);
  await using empty = await startEmptyRoute();
  await using redis = await startRedis(theirFolder.path);
  await redis.load(sort, ids.length);
  const post = async (path: string, value: unknown): Promise<void> => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(server.url + path, { method: "POST", headers, body: JSON.stringify(value) });
    const text = await response.text();
    if (!response.ok) throw new Error(text);
  };
  // Redis has every entity in memory, and so does a server that has been up for a while.
  for (let from = 0; from < ids.length; from += 10_000) {
    await post("/v1/rank", { candidates: ids.slice(from, from + 10_000), by: "view.count.all", limit: 1 });
  }

  const [longMs, shortMs] = quick ? [200, 100] : [Number(process.env.INGEST_SECONDS ?? 60) * 1000, 8000];
  const batches = await alternate(runs, {
    ours: async () =>
      BATCH_EVENTS * (await callsPerSecond(longMs, WRITERS, () => post("/v1/events", eventsOf(nextBatch())))),
    redis: async () => BATCH_EVENTS * (await callsPerSecond(shortMs, WRITERS, () => redis.add(nextBatch()))),
  });

  const [bodies, script] = [join(theirFolder.path, "bodies"), join(theirFolder.path, "post.lua")];
  const events = Array.from({ length: ids.length / 1000 }, () => eventsOf(nextBatch())).flat();
  writeFileSync(bodies, events.map((event) => JSON.stringify(event)).join("\n"));
  writeFileSync(script, postLines(bodies));
  const singles = await alternate(runs, {
    ours: () => requestsPerSecond(server, script, quick ? 1 : 5),
    empty: () => requestsPerSecond(empty, script, quick ? 1 : 3),
  });
  const rate = { unit: "events/s", better: "higher" } as const;
  return [
    {
      workload: `Durable ingest over HTTP, batches of 256, ${sort} IDs`,
      ...rate,
      samples: batches.ours,
      peers: [{ name: "Redis", samples: batches.redis, target: 1.5 }],
    },
    {
      workload: `Single events over HTTP, 64 connections, ${sort} IDs`,
      ...rate,
      samples: singles.ours,
      peers: [{ name: "an empty Hono route", samples: singles.empty, target: 0.5 }],
    },
  ];
}

/** Ingest through the real server, with the client on the same machine. */
export const run: Benchmark = async ({ quick, runs }) => {
  const results: Result[] = [];
  for (const sort of ID_SORTS) results.push(...(await measureSort(sort, quick, runs)));
  return results;
};
