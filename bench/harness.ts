import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** How much to measure. */
export interface BenchOptions {
  /** Small sizes and short runs: enough to see that a benchmark works, not to quote it. */
  quick: boolean;
  /** How many times to measure each side. */
  runs: number;
  /** Which sections to run, in an area that has them. All by default. */
  sections?: string[] | undefined;
}

/** One side of a comparison: its figure in each run. */
export interface Side {
  name: string;
  samples: number[];
}

/** A peer, and the least that ebbdb's advantage over it should be: 3 is three times better, 0.5 half as good. */
export interface Peer extends Side {
  target?: number | undefined;
}

/** One row of the results. */
export interface Result {
  workload: string;
  /** Such as `events/s` or `µs`. */
  unit: string;
  better: "higher" | "lower";
  /** ebbdb's figure in each run. */
  samples: number[];
  peers: Peer[];
  /** A bound on ebbdb's own figure, where the target is no ratio. */
  bound?: number | undefined;
  note?: string | undefined;
}

/** Each benchmark file exports one of these as `run`. */
export type Benchmark = (options: BenchOptions) => Promise<Result[]>;

/** The value that a share of the samples do not exceed. */
export function quantile(samples: ArrayLike<number>, share: number): number {
  const sorted = Float64Array.from(samples).sort();
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))] ?? Number.NaN;
}

/** The middle sample. */
export function median(samples: ArrayLike<number>): number {
  const sorted = Float64Array.from(samples).sort();
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** Measures the sides in turn, run after run, so that drift in the machine falls on all alike. */
export async function alternate<Name extends string>(
  runs: number,
  sides: Record<Name, () => number | Promise<number>>,
): Promise<Record<Name, number[]>> {
  const names = Object.keys(sides) as Name[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (let run = 0; run < runs; run++) for (const name of names) samples[name].push(await sides[name]());
  return samples;
}

/** The mean microseconds of a call, over about `durationMs` after a warm-up. A promise is awaited. */
export async function microsPerCall(durationMs: number, call: (index: number) => unknown): Promise<number> {
  let calls = 0;
  const repeat = async (forMs: number): Promise<number> => {
    const [startMs, before] = [performance.now(), calls];
    do {
      for (let turn = 0; turn < 16; turn++) {
        const result = call(calls++);
        if (result instanceof Promise) await result;
      }
    } while (performance.now() - startMs < forMs);
    return ((performance.now() - startMs) * 1000) / (calls - before);
  };
  await repeat(durationMs / 4);
  return repeat(durationMs);
}

/** A new folder on a real disk, removed at the end of a `using` block. */
export function scratchFolder(): { path: string } & Disposable {
  const path = mkdtempSync(join(tmpdir(), "ebbdb-bench-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

/** A loopback port that was free a moment ago. */
export function freePort(): Promise<number> {
  return new Promise((resolve, reject) => {
    const server = createServer().on("error", reject);
    server.listen(0, "127.0.0.1", () => {
      const { port } = server.address() as { port: number };
      server.close(() => resolve(port));
    });
  });
}
