import { expect, test } from "bun:test";
import { systemClock } from "../../src/base/clock.ts";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { openSharded } from "../support/sharded-database.ts";
import { World } from "./world.ts";

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const MINUTE = 60_000;
const SMALL = { items: 260, creators: 40 };
/** Enough for several pages of rows, for values too common to list, and for more creators than a boost names. */
const LARGE = { items: 6000, creators: 2400 };

const always = () => true;
const withDefaultBudget = ({ maxCandidates }) => maxCandidates === undefined;
const readsNoRelatedMeasure = ({ terms }) => terms.every(({ via, edge }) => edge || !via);

/** Real timers, a time of day that only the test moves, and turns so slow that writes land between steps of work. */
function movableClock() {
  const clock = {
    ...systemClock,
    nowMs: Date.UTC(2024, 4, 3, 12, 30),
    now: () => clock.nowMs,
    yield: () => Bun.sleep(1),
  };
  return clock;
}

test.each([
  ["the columns", SMALL, 50, {}, always],
  ["the columns, with few slots hot", SMALL, 50, { maxHot: 50, checkpointSlots: 200 }, always],
  ["the columns of many entities", LARGE, 25, { maxHot: 2000 }, always],
  ["stored rows", SMALL, 40, { feedMemoryBytes: 0, maxHot: 50, entityCacheBytes: 2000 }, withDefaultBudget],
  ["whichever fits a small budget", SMALL, 40, { feedMemoryBytes: 600_000 }, withDefaultBudget],
])(
  `rank and top from %s match brute force through writes, time and restarts (SEED=${SEED})`,
  async (name, size, rounds, options, mustBeExact) => {
    const random = seededRandom(SEED + name.length);
    const clock = movableClock();
    using directory = newFolder();
    const start = () => openLocal(directory.path, { clock, ...options });
    const world = new World(await start(), random, clock, size);
    const between = async () => {
      clock.nowMs += random.pick([0, 0, 5000, MINUTE, 4 * MINUTE, 25 * MINUTE, 300 * MINUTE]);
      if (random.chance(0.6)) await world.mutate(10);
      expect(world.db.stats().shards[0].feeds.bytes).toBeLessThanOrEqual(world.db.settings.feedMemoryBytes);
      if (!random.chance(0.06)) return;
      await (random.chance(0.5) ? world.db.close() : world.db.stop());
      world.db = await start();
    };
    try {
      await world.fill();
      for (let round = 0; round < rounds; round++) await world.checkQuery({ mustBeExact, between });
    } finally {
      await world.db.close();
    }
  },
  60_000,
);

test(`the shards' best merge into the best of all (SEED=${SEED})`, async () => {
  const random = seededRandom(SEED);
  const clock = movableClock();
  await using db = await openSharded(5, { clock });
  const world = new World(db, random, clock, SMALL);
  const mustBeExact = (profile) => readsNoRelatedMeasure(profile) || withDefaultBudget(profile);
  await world.fill();
  for (let round = 0; round < 50; round++) {
    await world.checkQuery({ mustBeExact, between: () => random.chance(0.3) && world.mutate(10) });
  }
  expect(db.stats().shards.map(({ feeds }) => feeds.searches > 0)).toEqual(Array(5).fill(true));
}, 60_000);

const range = (length) => [...Array(length).keys()];
const best = async (db, user) => {
  const { results, exact } = await db.top({ profile: "feed", user, limit: 1 });
  return [results[0].entity, exact];
};

test("without columns, a negative weight lifts an entity from the very end of a list", async () => {
  await using db = await open(":memory:", { feedMemoryBytes: 0 });
  await db.record(range(300).map((entity) => ({ entity, signal: "view", weight: 300 - entity })));
  await db.record(range(300).map((entity) => ({ entity, signal: "like", weight: entity === 299 ? -1000 : 1 })));
  await db.defineProfile("feed", { terms: [{ measure: "view.sum.all" }, { measure: "like.sum.all", weight: -1 }] });
  expect(await best(db)).toEqual(["299", true]);
});

test.each([200, 1200])("without columns, the lightest of a user's %d edges is found if it wins", async (edges) => {
  await using db = await open(":memory:", { feedMemoryBytes: 0 });
  await db.record(range(1500).map((entity) => ({ entity, signal: "view", weight: 1500 - entity })));
  const save = (target) =>
    db.entities.putEdge({ kind: "user", entity: "u", type: "saves", target, weight: 5000 + target / 2 });
  await Promise.all(range(edges).map((index) => save(250 + index)));
  await db.defineProfile("feed", { terms: [{ measure: "view.sum.all" }, { edge: "saves" }] });
  expect(await best(db, "u")).toEqual(["250", true]);
});
