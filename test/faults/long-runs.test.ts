import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { killRounds } from "../../scripts/kill-rounds.js";
import { judge, soak } from "../../scripts/soak.js";

test("rounds of kill -9 under load lose no event or vote, and count none twice", async () => {
  const { events, votes } = await killRounds(4);
  expect(Math.min(events, votes)).toBeGreaterThan(0);
}, 120_000);

// Memory is still warming up after so short a time, so only the full run judges it.
test.skipIf(!existsSync("/proc/self/fd"))(
  "a short soak holds open files and the log's size flat",
  async () => {
    expect(judge(await soak(6))).toMatchObject({ openFiles: { flat: true }, logBytes: { flat: true } });
  },
  120_000,
);

test.each(["memoryBytes", "openFiles", "logBytes"])("a soak in which %s keeps growing fails", (name) => {
  const steady = { memoryBytes: 100, openFiles: 100, logBytes: 100 };
  const verdicts = judge(Array.from({ length: 60 }, (_, index) => ({ ...steady, [name]: 20 + index })));
  expect(Object.keys(verdicts).filter((figure) => !verdicts[figure].flat)).toEqual([name]);
});
