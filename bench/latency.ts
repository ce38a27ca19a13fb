import { open } from "../src/index.ts";
import { alternate, type Benchmark, median, quantile, scratchFolder } from "./harness.ts";
import { bareLatencies } from "./journal.ts";
import {
  callsPerSecond,
  eventsOf,
  idsOf,
  loadEntities,
  pacedLatencies,
  population,
  skewed,
  skewedBatches,
  uniform,
  WRITERS,
} from "./traffic.ts";

const READS_A_SECOND = 500;

/** The latency of one careful writer, and of metadata reads beside a flood of writes. */
export const run: Benchmark = async ({ quick, runs }) => {
  const [count, users, writes, durationMs] = [
    population(quick),
    quick ? 100 : 20_000,
    quick ? 50 : 3000,
    quick ? 100 : 6000,
  ];
  using folder = scratchFolder();
  await using db = await open(folder.path);
  await loadEntities(db, "numeric", count);
  const putUser = (entity: number) =>
    db.entities.put({ kind: "user", entity, metadata: { name: `user ${entity}`, region: entity % 50 } });
  let nextUser = 0;
  await Promise.all(
    Array.from({ length: 32 }, async () => {
      while (nextUser < users) await putUser(nextUser++);
    }),
  );
  await db.compact();

  const lone = await alternate(runs, {
    async ours() {
      const micros: number[] = [];
      while (micros.length < writes) {
        const startMs = performance.now();
        await db.record({ entity: skewed(count), signal: "purchase" });
        micros.push((performance.now() - startMs) * 1000);
      }
      return median(micros);
    },
    bare: () => median(bareLatencies(writes, 100)),
  });

  const nextBatch = skewedBatches(idsOf("numeric", count));
  const readUser = (): Promise<unknown> => db.entities.get({ kind: "user", entity: uniform(users) });
  const p99 = async (): Promise<number> => quantile(await pacedLatencies(durationMs, READS_A_SECOND, readUser), 0.99);
  const flood = (): Promise<number> => callsPerSecond(durationMs, WRITERS, () => db.record(eventsOf(nextBatch())));
  const idle = await alternate(runs, { p99 });
  const busy = await alternate(runs, { p99: async () => (await Promise.all([p99(), flood()]))[0] });
  return [
    {
      workload: "One `immediate` writer, median latency",
      unit: "µs",
      better: "lower",
      samples: lone.ours,
      peers: [{ name: "write + fdatasync", samples: lone.bare, target: 0.5 }],
    },
    {
      workload: "User metadata read p99, with item signals written flat out",
      unit: "ms",
      better: "lower",
      samples: busy.p99,
      peers: [{ name: "idle", samples: idle.p99 }],
      bound: 10,
    },
  ];
};
