import { expect, spyOn, test } from "bun:test";
import { ListFiller } from "../../src/signals/list-filler.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { allPages, DAY, expectRanked, HOUR, MINUTE, Model } from "../support/model.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const [firstSeed, seeds] = (process.env.SEEDS ?? "1,3").split(",").map(Number);
/** Well over what a reach list holds, so that it must leave entities out. */
const ENTITIES = 2500;
const BUCKETS = { "1h": MINUTE, "24h": HOUR, "7d": HOUR, "30d": DAY };

/** A database and its model, with counts of the scans and block reads that its top lists have needed. */
async function openTrial(seed, settings = {}) {
  const [folder, clock, model, random] = [newFolder(), new SimulatedClock(), new Model(), seededRandom(seed)];
  const scans = spyOn(ListFiller.prototype, "fromRuns");
  let blocks;
  const wrapStore = (store) => {
    blocks = spyOn(store, "getBlock");
    return store;
  };
  const db = await openLocal(folder.path, { clock, wrapStore, ...settings });
  await db.defineSignal("view", { durability: "eventual" });
  model.writeAt(clock.now());
  const record = async (events) => {
    const views = events.map((event) => ({ signal: "view", ...event }));
    model.writeAt(clock.now());
    model.record(views, clock.now());
    // A read with no `after` may come before an eventual write.
    await db.top({ by: "view.count.all", kind: "none", after: (await db.record(views)).position });
  };
  return {
    db,
    clock,
    model,
    random,
    record,
    scans: () => scans.mock.calls.length,
    blockReads: () => blocks.mock.calls.length,
    /** Records events by Zipf's law, or evenly, over the time up to now. */
    traffic(count, spanMs, isEven = false) {
      const entity = () => (isEven ? random.below(ENTITIES) : Math.floor((10 * ENTITIES) ** random.next()));
      return record(
        Array.from({ length: count }, () => ({ entity: entity(), time: clock.now() - random.below(spanMs) })),
      );
    },
    async check(by, limit = 10, at = clock.now()) {
      const { results } = await db.top({ by, limit, at });
      expectRanked(results, model.values("item", by, at), { limit, label: `top ${limit} by ${by}` });
    },
    async [Symbol.asyncDispose]() {
      scans.mockRestore();
      await db.close();
      folder[Symbol.dispose]();
    },
  };
}

for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
  test(`a window's list is the model's as time passes and traffic comes and goes (SEEDS=${seed},1)`, async () => {
    await using trial = await openTrial(seed, {
      maxHot: seed % 3 ? 100_000 : 200,
      maxTopLists: seed % 4 === 2 ? 2 : 64,
    });
    const { db, clock, model, random } = trial;
    const span = seed % 2 ? "1h" : random.pick(["24h", "7d", "30d"]);
    const windowMs = { "1h": HOUR, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY }[span];
    const weights = random.pick([[1], [1, 1, 2, -1], [-3, -1, 0, 0.25, 2, 5], [-1]]);
    const entity = () => {
      const number = Math.floor(ENTITIES * random.next() ** 1.5);
      return number % 5 === 0 ? `post-${number}` : number;
    };
    const record = (count, spreadMs) => {
      const event = () => ({
        entity: entity(),
        weight: random.pick(weights),
        time: clock.now() - random.below(spreadMs),
      });
      return trial.record(Array.from({ length: count }, event));
    };
    const measure = () => `view.${random.pick(["count", "sum", "sum", "velocity"])}.${span}`;
    const pass = async (durationMs) => {
      clock.jump(Math.min(durationMs, DAY));
      await record(random.pick([1, 30, 300]), random.pick([1, BUCKETS[span], 2 * windowMs]));
    };
    const steps = [
      [8, () => pass(BUCKETS[span])],
      [5, () => pass(windowMs / 6)],
      [1, () => record(3000, windowMs)],
      [1, () => db.checkpoint()],
      [1, () => trial.check(measure(), 10, clock.now() + random.pick([1, 3, 1000]) * BUCKETS[span])],
      [2, deleteLeader],
      [3, writeWhileFilling],
      [1, pageDeep],
    ];

    async function deleteLeader() {
      for (const { entity } of (await db.top({ by: measure(), limit: 2 })).results) {
        await db.entities.delete({ entity });
        model.delete("item", entity);
      }
    }

    async function writeWhileFilling() {
      await pass(BUCKETS[span]);
      await clock.settle();
      const by = measure();
      const pause = spyOn(clock, "yield").mockImplementationOnce(() => record(300, windowMs));
      await db.top({ by });
      pause.mockRestore();
      await trial.check(by, 60);
    }

    async function pageDeep() {
      const by = measure();
      const results = await allPages((cursor) => db.top({ by, limit: cursor ? 500 : 60, cursor }), "results");
      expectRanked(results, model.values("item", by, clock.now()), { label: `pages of ${by}` });
    }

    await record(8000, windowMs);
    // With no traffic, the entities that the first scan left out come to the top.
    for (let step = 0; step < 12; step++) {
      for (const type of ["count", "sum"]) await trial.check(`view.${type}.${span}`, 60);
      clock.jump(Math.min(windowMs / 12, DAY));
      await record(1, 1);
    }
    await record(5000, windowMs);
    for (let step = 0; step < 40; step++) {
      // A deep read makes the reach list long enough to hold everything, so it comes only near the end.
      const allowed = step < 30 ? steps.slice(0, -1) : steps;
      await random.pick(allowed.flatMap(([weight, run]) => Array(weight).fill(run)))();
      await trial.check(measure(), random.pick([1, 10, 60]));
    }
  }, 60_000);
}

test("over an hour of steady traffic, only each measure's first read scans or reads a block", async () => {
  await using trial = await openTrial(1);
  const { db, clock } = trial;
  await trial.traffic(9000, HOUR);
  await db.checkpoint();
  for (const by of ["view.count.1h", "view.sum.1h"]) await trial.check(by);
  expect([trial.scans(), trial.blockReads() > 0]).toEqual([2, true]);
  let blockReads = 0;
  for (let minute = 1; minute <= 75; minute++) {
    await clock.advance(MINUTE);
    await trial.traffic(150, 1);
    await clock.settle();
    const before = trial.blockReads();
    await db.top({ by: "view.velocity.1h" });
    if (minute % 5 === 0) await db.top({ by: "view.sum.1h" });
    blockReads += trial.blockReads() - before;
  }
  for (const by of ["view.count.1h", "view.sum.1h"]) await trial.check(by);
  expect([trial.scans(), blockReads]).toEqual([2, 0]);
}, 30_000);

test("an entity that the reach list left out leads once those ahead of it have left the window", async () => {
  await using trial = await openTrial(1);
  const time = trial.clock.now() - 59 * MINUTE;
  await trial.record(Array.from({ length: 2 * ENTITIES }, (_, index) => ({ entity: index >> 1, time })));
  await trial.record([{ entity: 7, weight: 2.5 }, { entity: "left-out" }, { entity: "left-out", weight: 0.5 }]);
  await trial.record([
    { entity: "lost", weight: -9, time },
    { entity: "lost", weight: 3 },
  ]);
  for (const by of ["view.count.1h", "view.sum.1h"]) await trial.check(by, 1);
  trial.clock.jump(MINUTE);
  // Its old loss hid it from the list by sum, but not from the reach list.
  expect((await trial.db.top({ by: "view.sum.1h", limit: 1 })).results).toEqual([{ entity: "lost", value: 3 }]);
  expect(trial.scans()).toBe(2);
  expect((await trial.db.top({ by: "view.count.1h", limit: 1 })).results).toEqual([{ entity: "left-out", value: 2 }]);
});

test("events past a window's end count in the windows that hold them, and in no others", async () => {
  await using trial = await openTrial(1);
  const { db, clock } = trial;
  await trial.traffic(5000, HOUR, true);
  for (const by of ["view.count.1h", "view.sum.1h"]) await trial.check(by);
  clock.jump(MINUTE);
  await trial.record(Array.from({ length: 50 }, () => ({ entity: "brief" })));
  const atMs = clock.now();
  clock.jump(MINUTE);
  await trial.record([{ entity: "brief", weight: -50 }]);
  for (const measure of ["view.count.1h", "view.sum.1h"]) {
    const { entries } = await db.backend.signals.top({ kind: "item", measure, atMs, limit: 1 });
    expect(entries).toMatchObject([{ entity: "brief", value: 50 }]);
    await trial.check(measure);
  }
  expect(trial.scans()).toBe(2);
});

test("a list that is being filled misses no entity when its leaders are deleted meanwhile", async () => {
  await using trial = await openTrial(1);
  const { db, clock, model } = trial;
  await trial.traffic(5000, HOUR, true);
  const { results } = await db.top({ by: "view.count.1h", limit: 300 });
  clock.jump(MINUTE);
  await clock.settle();
  const pause = spyOn(clock, "yield").mockImplementationOnce(async () => {
    for (const { entity } of results.slice(0, 5)) {
      await db.entities.delete({ entity });
      model.delete("item", entity);
    }
  });
  await trial.check("view.count.1h", 300);
  expect([pause.mock.calls.length > 0, trial.scans()]).toEqual([true, 1]);
});

test("a window is never filled from the reach list of a later one", async () => {
  await using trial = await openTrial(1);
  await trial.traffic(1000, HOUR, true);
  for (const minutes of [50, 20, 1, 0]) await trial.check("view.count.1h", 60, trial.clock.now() + minutes * MINUTE);
});

test("an old cursor, a read of the future and a deep page each scan once, and cost the present's list nothing", async () => {
  await using trial = await openTrial(1);
  const { db, clock, model } = trial;
  const by = "view.count.1h";
  await trial.traffic(6000, HOUR, true);
  const [first, values] = [await db.top({ by, limit: 60 }), model.values("item", by, clock.now())];
  clock.jump(3 * MINUTE);
  await trial.check(by);
  const second = await db.top({ by, limit: 1000, cursor: first.next });
  expectRanked([...first.results, ...second.results], values, { limit: 1060 });
  expect(trial.scans()).toBe(2);
  for (let minute = 0; minute < 4; minute++) {
    clock.jump(MINUTE);
    await trial.check(by, 10, clock.now() + 10 * MINUTE);
    await trial.check(by);
    if (minute % 3 === 0) await trial.check(by, 1000);
  }
  expect(trial.scans()).toBe(4);
});

test("a correction of the clock brings no list from before it back", async () => {
  await using trial = await openTrial(1);
  await trial.traffic(3000, HOUR, true);
  await trial.check("view.count.1h");
  trial.clock.jump(3 * DAY);
  await trial.record(Array.from({ length: 50 }, (_, index) => ({ entity: `misdated-${index % 2}` })));
  trial.clock.jump(MINUTE - 3 * DAY);
  await trial.record([{ entity: "misdated-0" }]);
  await trial.check("view.count.1h");
  expect(trial.scans()).toBe(2);
});

test("reach lists go after an hour unread, and past maxTopLists", async () => {
  await using trial = await openTrial(1, { maxTopLists: 1 });
  const scansAfter = async (waitMs, by) => {
    await trial.clock.advance(waitMs);
    await trial.check(by);
    return trial.scans();
  };
  await trial.traffic(100, MINUTE);
  expect(await scansAfter(0, "view.count.24h")).toBe(1);
  for (const minutes of [50, 50, 50]) expect(await scansAfter(minutes * MINUTE, "view.count.24h")).toBe(1);
  expect(await scansAfter(65 * MINUTE, "view.count.24h")).toBe(2);
  expect(await scansAfter(0, "view.sum.24h")).toBe(3);
  expect(await scansAfter(0, "view.count.24h")).toBe(4);
});
