import { cpSync } from "node:fs";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { runTask, startEbbdb } from "./processes.ts";
import { startRedis } from "./redis.ts";
import { BATCH_EVENTS, ID_SORTS, type IdSort, idOf, population, uniform } from "./traffic.ts";

interface Loaded {
  peakBytes: number;
  coldMicros: number;
}

/** From a copy, since a start may checkpoint and leave the next one nothing to replay. */
async function restartMs(directory: string): Promise<number> {
  using copy = scratchFolder();
  cpSync(directory, copy.path, { recursive: true });
  Bun.spawnSync(["sync"]);
  await using server = await startEbbdb(copy.path);
  return server.readyMs;
}

/** Leaves Redis killed, with a fresh snapshot at the head of its log and the same tail. Gives its bytes an entity. */
async function crashRedis(directory: string, sort: IdSort, count: number, tail: number, halfLives: string[]) {
  await using redis = await startRedis(directory);
  const before = await redis.info("used_memory");
  for (const key of halfLives) await redis.load(sort, count, key);
  await redis.rewrite();
  for (let done = 0; done < tail; done += BATCH_EVENTS) {
    const ids = Array.from({ length: BATCH_EVENTS }, () => String(idOf(sort, uniform(count))));
    await Promise.all(halfLives.flatMap((key) => ids.map((id) => redis.client.send("ZINCRBY", [key, "1", id]))));
  }
  return ((await redis.info("used_memory")) - before) / count;
}

async function redisRestartMs(directory: string): Promise<number> {
  await using redis = await startRedis(directory);
  return redis.readyMs;
}

async function measureSort(sort: IdSort, count: number, runs: number): Promise<Result[]> {
  using small = scratchFolder();
  using large = scratchFolder();
  using oneScore = scratchFolder();
  using threeScores = scratchFolder();
  await runTask("loadWithWindows", small.path, sort, count);
  const hot = await alternate(runs, { bytes: () => runTask<number>("hotBytes", small.path, sort, count) });
  const loaded = await runTask<Loaded>("load", large.path, sort, 10 * count, count);
  const tail = await runTask<number>("crash", small.path, sort, count);
  await runTask("crash", large.path, sort, 10 * count);
  const redisBytes = await crashRedis(oneScore.path, sort, count, tail, ["24h"]);
  await crashRedis(threeScores.path, sort, count, tail, ["1h", "24h", "7d"]);
  const restarts = await alternate(runs, {
    small: () => restartMs(small.path),
    large: () => restartMs(large.path),
    oneScore: () => redisRestartMs(oneScore.path),
    threeScores: () => redisRestartMs(threeScores.path),
  });
  const row = (workload: string, unit: string, samples: number[], rest: Partial<Result>): Result => {
    return { workload: `${workload}, ${sort} IDs`, unit, better: "lower", samples, peers: [], ...rest };
  };
  return [
    row("From `kill -9` to ready, longest tail", "ms", restarts.small, {
      peers: [
        { name: "Redis with the three scores", samples: restarts.threeScores, target: 5 },
        { name: "with one", samples: restarts.oneScore },
      ],
    }),
    row("The same at ten times the entities", "ms", restarts.large, {
      peers: [{ name: "the row above", samples: restarts.small, target: 0.5 }],
    }),
    row("Memory for each hot entity", "bytes", hot.bytes, {
      bound: 200,
      peers: [{ name: "Redis, for one score", samples: [redisBytes] }],
    }),
    row("Peak resident, loading ten times `maxHot`", "MB", [loaded.peakBytes / 1e6], { bound: 1000 }),
    row("Scoring an entity that is not hot", "µs", [loaded.coldMicros], { bound: 50 }),
  ];
}

/** Memory and restarts, at one size and at ten times that. */
export const run: Benchmark = async ({ quick, runs }) => {
  const results: Result[] = [];
  for (const sort of ID_SORTS) results.push(...(await measureSort(sort, population(quick), runs)));
  return results;
};
