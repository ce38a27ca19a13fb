import { expect, test } from "bun:test";
import { SABOTAGES } from "./sabotage.ts";
import { simulate } from "./simulation.ts";
import { newCounts } from "./world.ts";

const SLOW_MS = 300_000;

test(
  "400 crashes among faults break no invariant (replay a failure with `bun run simulate --seed N --trace`)",
  async () => {
    const counts = newCounts();
    for (let seed = 1; counts.crashes < 400; seed++) await simulate(seed, { counts });
    // A run in which one of these never happened would prove less than it claims.
    expect(Object.keys(counts).filter((name) => counts[name] === 0)).toEqual([]);
  },
  SLOW_MS,
);

test(
  "a seed replays exactly, whatever ran before it",
  async () => {
    const [first, other, again] = [await simulate(101), await simulate(102), await simulate(101)];
    expect(again).toBe(first);
    expect(other).not.toBe(first);
  },
  SLOW_MS,
);

test.each(Object.keys(SABOTAGES))(
  "without the %s, the simulation fails",
  async (name) => {
    const run = async () => {
      for (let seed = 1; seed <= 25; seed++) await simulate(seed, { sabotage: SABOTAGES[name] });
    };
    await expect(run()).rejects.toThrow(
      name === "catching-up"
        ? /^seed \d+: invariant 8: \d+ writes in a row are refused/
        : /^seed \d+: invariant [124]: /,
    );
  },
  SLOW_MS,
);
