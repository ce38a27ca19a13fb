import { expect, test } from "bun:test";
import { joinPositions, splitPosition } from "../../src/cluster/position.ts";
import { clusterSettings } from "../../src/cluster/settings.ts";
import { assign } from "../../src/cluster/shard-map.ts";
import { mergeParts } from "../../src/operations/slice.ts";
import { seededRandom } from "../support/seeded-random.ts";

test.each([1, 2, 3, 4, 5])(
  "as nodes come and go, shards stay even and only those that must move do (seed %i)",
  (seed) => {
    const random = seededRandom(seed);
    let names = ["first"];
    let owners = assign(Array(1 + random.below(100)).fill(null), names);
    for (let step = 0; step < 200; step++) {
      const leaver = names.length > 1 && random.chance(0.5) ? random.pick(names) : undefined;
      names = leaver ? names.filter((name) => name !== leaver) : [...names, `n${step}`];
      const next = assign(owners, names);
      const counts = names.map((name) => next.filter((owner) => owner === name).length);
      expect(next.every((owner) => names.includes(owner))).toBe(true);
      expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
      const moved = [...next.keys()].filter((shard) => next[shard] !== owners[shard]);
      if (leaver) expect(moved).toEqual([...owners.keys()].filter((shard) => owners[shard] === leaver));
      else
        expect(moved.map((shard) => next[shard])).toEqual(
          Array(Math.floor(next.length / names.length)).fill(`n${step}`),
        );
      owners = next;
    }
  },
);

test("a merged page stops where a shard's short page does, so that nothing is passed over", () => {
  const merge = (limit, ...parts) => mergeParts(parts, limit, (left, right) => left - right);
  const whole = { entries: [1, 2, 5, 9], more: false };
  expect(merge(10, whole, { entries: [2, 4], more: true })).toEqual({ entries: [1, 2, 4], more: true });
  expect(merge(5, whole, { entries: [2, 4], more: false })).toEqual({ entries: [1, 2, 4, 5, 9], more: false });
  expect(merge(3, whole, { entries: [], more: false })).toEqual({ entries: [1, 2, 5], more: true });
});

test("a position names shards of this map, each once", () => {
  const layout = { version: 1, shards: [0, 1, 2] };
  const positions = new Map([
    [2, "7-ab"],
    [0, "12"],
  ]);
  expect(splitPosition(layout, joinPositions(layout, positions), "after")).toEqual(positions);
  for (const text of ["12", "c2.0_1", "c1.3_1", "c1.0_1.0_2", "c1.0_", "c1.", "c1.00_1", "", 7]) {
    expect(() => splitPosition(layout, text, "after")).toThrow(expect.objectContaining({ field: "after" }));
  }
});

test("the manual names every setting of a node", async () => {
  const page = await Bun.file(`${import.meta.dirname}/../../docs/cluster.md`).text();
  for (const name of Object.keys(clusterSettings)) expect(page).toContain(`\`${name}\``);
});
