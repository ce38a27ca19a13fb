import { expect, test } from "bun:test";
import { formatTime } from "../../src/base/time.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SEED = Number(process.env.SEED ?? 1);

test(`a time is written as Date writes it, in whatever order times come (SEED=${SEED})`, () => {
  const random = seededRandom(SEED);
  let ms = 0;
  for (let count = 0; count < 5000; count++) {
    ms = random.chance(0.2) ? random.pick([0, -1e12, 1.7e12, 8e12]) : ms + random.below(1200) - 600;
    expect(formatTime(ms)).toBe(new Date(ms).toISOString());
  }
});

test("microseconds are written only if there are any", () => {
  expect([1.7e12 + 0.007, 1.7e12 + 999.999, -0.001].map(formatTime)).toEqual([
    "2023-11-14T22:13:20.000007Z",
    "2023-11-14T22:13:20.999999Z",
    "1969-12-31T23:59:59.999999Z",
  ]);
});
