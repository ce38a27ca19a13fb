import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { compareStamps, HybridClock } from "../../src/log/hybrid-clock.ts";

test("stamps follow wall time, and count while it stands still or goes back", () => {
  const times = [100.7, 100.9, 50, 101];
  const clock = new HybridClock({ now: () => times.shift() }, 3);
  const stamps = Array.from({ length: 4 }, () => Object.values(clock.next()).join(" "));
  expect(stamps).toEqual(["100 0 3", "100 1 3", "100 2 3", "101 0 3"]);
});

test("on a tie, logical becomes one more than the larger of local and remote", () => {
  const clock = new HybridClock({ now: () => 100 });
  clock.next();
  expect(clock.receive({ physicalMs: 100, logical: 7, node: 1 }).logical).toBe(8);
  expect(clock.receive({ physicalMs: 100, logical: 2, node: 1 }).logical).toBe(9);
});

test("a logical part that would overflow moves the physical part on", () => {
  const clock = new HybridClock({ now: () => 1 });
  expect(clock.receive({ physicalMs: 100, logical: 2 ** 32 - 1, node: 1 })).toEqual({
    physicalMs: 101,
    logical: 0,
    node: 0,
  });
});

test("every stamp is after all that were issued or received", () => {
  const remote = fc.record({ physicalMs: fc.nat(20), logical: fc.nat(5), node: fc.nat(3) });
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(20), fc.option(remote))), (steps) => {
      let nowMs = 0;
      const clock = new HybridClock({ now: () => nowMs });
      const seen = [];
      for (const [time, received] of steps) {
        nowMs = time;
        if (received) seen.push(received);
        const stamp = received ? clock.receive(received) : clock.next();
        expect(seen.every((earlier) => compareStamps(earlier, stamp) < 0)).toBe(true);
        seen.push(stamp);
      }
    }),
  );
});
