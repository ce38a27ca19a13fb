import { type Database, type Id, open } from "../src/index.ts";
import {
  alternate,
  type Benchmark,
  type BenchOptions,
  median,
  microsPerCall,
  type Result,
  scratchFolder,
} from "./harness.ts";
import { type Redis, SCORES, startRedis } from "./redis.ts";
import {
  eventsOf,
  forwardWeight,
  ID_SORTS,
  type IdSort,
  idsOf,
  loadEntities,
  MEASURE,
  population,
  skewedBatches,
  uniform,
} from "./traffic.ts";

const CANDIDATES = 200;

interface Sides {
  db: Database;
  redis: Redis;
  ids: Id[];
  durationMs: number;
  runs: number;
}

/** So many sets of candidates that one has left the processor's caches before it comes again. */
function candidateSets<Set>(ids: Id[], make: (chosen: Id[]) => Set): (index: number) => Set {
  const draw = (): Id[] => Array.from({ length: CANDIDATES }, () => ids[uniform(ids.length)] as Id);
  const sets = Array.from({ length: 8192 }, () => make(draw()));
  return (index) => sets[index % sets.length] as Set;
}

/** IDs as they come out of a request: new strings, next to each other in memory. */
const asParsed = (ids: Id[]): Id[] => JSON.parse(JSON.stringify(ids));

/** The scorer, beside a Map and Redis. */
export async function scoring({ db, redis, ids, durationMs, runs }: Sides, sort: string): Promise<Result> {
  const isNumeric = sort !== "UUID";
  const sets = candidateSets(ids, (chosen) => (isNumeric ? Uint32Array.from(chosen as number[]) : asParsed(chosen)));
  const commands = candidateSets(ids, (chosen) => [SCORES, ...asParsed(chosen.map(String))] as string[]);
  const map = new Map(ids.map((id) => [id, 2 ** -Math.random()]));
  const out = new Float64Array(CANDIDATES);
  const score = db.scorer({ by: MEASURE });
  const options = { out };
  const samples = await alternate(runs, {
    ours: () => microsPerCall(durationMs, (index) => score(sets(index), options)),
    map: () =>
      microsPerCall(durationMs, (index) => {
        const [set, shrink] = [sets(index), 1 / forwardWeight()];
        for (let at = 0; at < CANDIDATES; at++) out[at] = (map.get(set[at] as Id) ?? 0) * shrink;
      }),
    redis: () => microsPerCall(durationMs, (index) => redis.client.send("ZMSCORE", commands(index))),
  });
  return {
    workload: `Score 200 hot candidates, ${sort} IDs`,
    unit: "µs",
    better: "lower",
    samples: samples.ours,
    peers: [
      { name: "JS Map", samples: samples.map, target: isNumeric ? 7 : undefined },
      { name: "Redis ZMSCORE", samples: samples.redis, target: isNumeric ? 40 : undefined },
    ],
  };
}

async function ranking({ db, redis, ids, durationMs, runs }: Sides, sort: string): Promise<Result> {
  const sets = candidateSets(ids, asParsed);
  const rankInRedis = async (candidates: Id[]): Promise<unknown> => {
    const scores: number[] = await redis.client.send("ZMSCORE", [SCORES, ...candidates.map(String)]);
    const shrink = 1 / forwardWeight();
    const results = candidates.map((entity, index) => ({ entity, value: (scores[index] ?? 0) * shrink }));
    return results.sort((left, right) => right.value - left.value);
  };
  const samples = await alternate(runs, {
    ours: () => microsPerCall(durationMs, (index) => db.rank({ candidates: sets(index), by: MEASURE })),
    redis: () => microsPerCall(durationMs, (index) => rankInRedis(sets(index))),
  });
  const peers = [{ name: "Redis ZMSCORE + sort", samples: samples.redis, target: sort === "UUID" ? 4 : undefined }];
  return { workload: `\`rank\` of 200, ${sort} IDs`, unit: "µs", better: "lower", samples: samples.ours, peers };
}

/** Each read comes straight after a batch has changed the list, and none waits behind a sync on either side. */
async function topDuringIngest({ db, redis, ids, durationMs, runs }: Sides, sort: string): Promise<Result> {
  const nextBatch = skewedBatches(ids);
  const measure = async (write: (batch: Id[]) => Promise<unknown>, read: () => Promise<unknown>): Promise<number> => {
    const micros: number[] = [];
    for (const endMs = performance.now() + 2 * durationMs; performance.now() < endMs; ) {
      await write(nextBatch());
      const startMs = performance.now();
      await read();
      micros.push((performance.now() - startMs) * 1000);
    }
    return median(micros);
  };
  const readOurs = (): Promise<unknown> => db.top({ by: MEASURE, limit: 50 });
  await readOurs();
  const samples = await alternate(runs, {
    ours: () => measure((batch) => db.record(eventsOf(batch)), readOurs),
    redis: () => measure(redis.add, () => redis.client.send("ZREVRANGE", [SCORES, "0", "49", "WITHSCORES"])),
  });
  const peers = [{ name: "Redis ZREVRANGE", samples: samples.redis, target: 3 }];
  return { workload: `Top 50 during ingest, ${sort} IDs`, unit: "µs", better: "lower", samples: samples.ours, peers };
}

/** Loads both sides with one sort of ID, and measures some workloads. */
export async function measureReads(sort: IdSort, { quick, runs }: BenchOptions, workloads: (typeof scoring)[]) {
  using ourFolder = scratchFolder();
  using theirFolder = scratchFolder();
  await using db = await open(ourFolder.path);
  await using redis = await startRedis(theirFolder.path);
  await loadEntities(db, sort, population(quick));
  await db.compact();
  await redis.load(sort, population(quick));
  const sides = { db, redis, ids: idsOf(sort, population(quick)), durationMs: quick ? 20 : 500, runs };
  const results: Result[] = [];
  for (const workload of workloads) results.push(await workload(sides, sort));
  return results;
}

/** Scoring, ranking and top lists over hot entities. */
export const run: Benchmark = async (options) => {
  const results: Result[] = [];
  for (const sort of ID_SORTS)
    results.push(...(await measureReads(sort, options, [scoring, ranking, topDuringIngest])));
  return results;
};
