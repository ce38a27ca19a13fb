import { closeSync, fdatasyncSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { openJournal } from "../src/platform/disk/wal.ts";
import { alternate, type Benchmark, median, quantile, type Result, scratchFolder } from "./harness.ts";

const SMALL_BYTES = 100;
/** About what 256 events take. */
const BATCH_BYTES = 8192;

/** The microseconds of each write and fdatasync, on the calling thread, to a file that was filled and synced before. */
export function bareLatencies(writes: number, bytes: number): number[] {
  using folder = scratchFolder();
  const descriptor = openSync(join(folder.path, "bare"), "w");
  try {
    const zeros = new Uint8Array(bytes);
    for (let index = 0; index < writes; index++) writeSync(descriptor, zeros);
    fdatasyncSync(descriptor);
    const data = new Uint8Array(bytes).fill(1);
    return Array.from({ length: writes }, (_, index) => {
      const startMs = performance.now();
      writeSync(descriptor, data, 0, bytes, index * bytes);
      fdatasyncSync(descriptor);
      return (performance.now() - startMs) * 1000;
    });
  } finally {
    closeSync(descriptor);
  }
}

/** The microseconds of each append to a new journal, rotation and preallocation included, and appends a second. */
async function journalLoad(
  writers: number,
  writes: number,
  bytes: number,
): Promise<{ latencies: number[]; rate: number }> {
  using folder = scratchFolder();
  await using journal = await openJournal(folder.path);
  const data = new Uint8Array(bytes).fill(1);
  const options = { durability: writers === 1 ? "immediate" : "batched" } as const;
  const latencies: number[] = [];
  const beganMs = performance.now();
  const write = async (): Promise<void> => {
    while (latencies.length < writes) {
      const startMs = performance.now();
      await journal.append(data, options);
      latencies.push((performance.now() - startMs) * 1000);
    }
  };
  await Promise.all(Array.from({ length: writers }, write));
  return { latencies, rate: (latencies.length * 1000) / (performance.now() - beganMs) };
}

/** The journal alone, beside a bare write and fdatasync. */
export const run: Benchmark = async ({ quick, runs }) => {
  const writes = quick ? 100 : 3000;
  const lone = await alternate(runs, {
    ours: async () => median((await journalLoad(1, writes, SMALL_BYTES)).latencies),
    bare: () => median(bareLatencies(writes, SMALL_BYTES)),
  });
  const results: Result[] = [
    {
      workload: "Journal: one immediate writer, median latency",
      unit: "µs",
      better: "lower",
      samples: lone.ours,
      peers: [{ name: "write + fdatasync", samples: lone.bare, target: 0.5 }],
    },
  ];
  for (const [writers, bytes, count] of [
    [64, SMALL_BYTES, 30 * writes],
    [4, BATCH_BYTES, 6 * writes],
  ] as const) {
    const slowest: number[] = [];
    const rates = await alternate(runs, {
      ours: async () => {
        const { latencies, rate } = await journalLoad(writers, count, bytes);
        slowest.push(quantile(latencies, 0.99) / 1000);
        return rate;
      },
      bare: () => 1e6 / median(bareLatencies(writes / 4, bytes)),
    });
    const workload = `Journal: ${writers} writers of ${bytes} B`;
    const peers = [{ name: "a sync for each", samples: rates.bare }];
    results.push(
      { workload, unit: "records/s", better: "higher", samples: rates.ours, peers },
      { workload: `${workload}, p99 latency`, unit: "ms", better: "lower", samples: slowest, peers: [], bound: 10 },
    );
  }
  return results;
};
