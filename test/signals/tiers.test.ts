import { expect, test } from "bun:test";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { DAY, expectRanked, HOUR, MINUTE, Model } from "../support/model.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const signalsOf = (db) => db.stats().shards[0].signals;
const storeBytes = (folder) => statSync(join(folder.path, "store.db")).size;
const backfillOf = async (db) => (await db.schema()).signals.find(({ name }) => name === "view").backfill;

/** Records events over the hours before now, and gives their model. */
async function fill(db, clock, { batches, entities, hours = 20 }) {
  const [random, model] = [seededRandom(11), new Model()];
  for (let batch = 0; batch < batches; batch++) {
    const events = Array.from({ length: 5000 }, () => ({
      entity: random.below(entities),
      signal: "view",
      user: `user-${random.below(50)}`,
      time: clock.now() - random.below(hours * HOUR),
    }));
    model.record(events, clock.now());
    await db.record(events);
  }
  return model;
}

/** A day at a time, with an event on each, since retention would not believe one jump. */
async function letDaysPass(db, clock, days, event = { entity: "new" }) {
  for (let day = 0; day < days; day++) {
    clock.jump(DAY);
    await db.record({ signal: "view", ...event });
  }
}

test("an idle slot leaves memory, and a ranking read brings it back unchanged", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  await using db = await openLocal(folder.path, { clock, hotIdleMs: 10 * MINUTE });
  await db.record([1, 2, 3].map((entity) => ({ entity, signal: "view", weight: entity })));
  await db.checkpoint();
  const score = db.scorer({ by: "view.sum.all" });
  await clock.advance(8 * MINUTE);
  score([1]);
  await clock.advance(4 * MINUTE);
  expect(signalsOf(db)).toMatchObject({ hotSlots: 1, demotions: 2, promotions: 0 });
  expect([...score([1, 2, 3])]).toEqual([1, 2, 3]);
  expect(signalsOf(db)).toMatchObject({ hotSlots: 3, promotions: 2 });
});

test("old events move to the cold tier, where they take less room and read the same", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  await using db = await openLocal(folder.path, { clock });
  const model = await fill(db, clock, { batches: 10, entities: 50 });
  await db.compact();
  const [warm, before] = [signalsOf(db).kinds.item, storeBytes(folder)];
  expect([warm.coldBytes, signalsOf(db).rollupLagEvents]).toEqual([0, 0]);
  await letDaysPass(db, clock, 40);
  await db.compact();
  expect(signalsOf(db).kinds.item.warmBytes).toBeLessThan(warm.warmBytes / 20);
  expect(storeBytes(folder)).toBeLessThan(0.7 * before);
  expect((await db.events({ entity: 7, limit: 1000 })).events).toEqual(model.rawEvents("item", 7).slice(0, 1000));
  expect((await db.history({ entity: 7 })).buckets).toEqual(model.history("item", 7, "hour"));
}, 30_000);

test("with the archive off, the disk space of old events comes back by itself, and their daily rollups stay", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  let db = await openLocal(folder.path, { clock, archive: false });
  const model = await fill(db, clock, { batches: 10, entities: 50 });
  await db.close();
  const before = storeBytes(folder);
  db = await openLocal(folder.path, { clock, archive: false });
  await letDaysPass(db, clock, 40);
  for (let ticks = 0; ticks < 4; ticks++) {
    await clock.advance(30_000);
    await Bun.sleep(20);
  }
  expect((await db.events({ entity: 7 })).events).toEqual([]);
  expect((await db.history({ entity: 7, grain: "day" })).buckets).toEqual(model.history("item", 7, "day"));
  await db.close();
  expect(storeBytes(folder)).toBeLessThan(before / 5);
}, 30_000);

test("a backfill shows its progress, lets other reads go on, and counts no event twice across restarts", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  const options = { clock, maxHot: 500, checkpointSlots: 1500 };
  let db = await openLocal(folder.path, options);
  const model = await fill(db, clock, { batches: 6, entities: 9000 });
  await db.defineSignal("view", { halfLives: ["6h", "1d"] });
  const progress = new Set();
  for (let turn = 1; (await backfillOf(db)).state === "running"; turn++) {
    progress.add((await backfillOf(db)).progress);
    const event = { entity: turn % 9000, signal: "view", time: clock.now() - HOUR };
    model.record([event], clock.now());
    await db.record(event);
    expect((await db.rank({ by: "view.score.24h", candidates: [event.entity] })).results[0].value).toBeGreaterThan(0);
    if (![3, 8].includes(turn)) continue;
    if (turn === 3) await db.checkpoint();
    await db.stop();
    db = await openLocal(folder.path, options);
  }
  expect(progress.size).toBeGreaterThan(2);
  expect(await backfillOf(db)).toEqual({ halfLives: ["6h"], state: "done", progress: 1, complete: true });
  const candidates = Array.from({ length: 9000 }, (_, entity) => entity);
  const { results } = await db.rank({ by: "view.score.6h", candidates });
  expectRanked(results, model.values("item", "view.score.6h", clock.now()), { candidates });
  await expect(db.top({ by: "view.score.1h" })).rejects.toThrow("it has 6h, 1d");
  await db.close();
}, 60_000);

test("a backfill says so when retention has already dropped events", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock(Date.UTC(2026, 0, 20, 12));
  await using db = await openLocal(folder.path, { clock, archive: false });
  await db.record([10, 0].map((days) => ({ entity: 1, signal: "view", time: clock.now() - days * DAY })));
  await db.defineSignal("view", { halfLives: ["365d"] });
  expect((await db.top({ by: "view.score.365d" })).results).toEqual([{ entity: "1", value: 1 }]);
  expect(await backfillOf(db)).toMatchObject({ complete: false, eventsFrom: "2026-01-13T00:00:00.000Z" });
});

test("a score that lacks an entity's newest event still ranks what is left of it, however much older", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  let db = await openLocal(folder.path, { clock, archive: false });
  const view = (entity, days, weight = 1) => ({ entity, signal: "view", time: clock.now() - days * DAY, weight });
  await db.record([view("new", 0), ...["a", "b", "c", "d", "e"].map((entity) => view(entity, 10))]);
  await db.defineSignal("view", { halfLives: ["1m", "7d"] });
  // These come late, each tens of thousands of half-lives before the events that retention has dropped.
  await db.record([
    view("a", 50, -1),
    view("c", 60, 1000),
    view("d", 40),
    view("ee", 40, 1.25),
    view("e", 40, 0.75),
    view("e", 40, 0.5),
  ]);
  for (const restarts of [false, true]) {
    if (restarts) db = await db.close().then(() => openLocal(folder.path, { clock, archive: false }));
    const { results } = await db.top({ by: "view.score.1m" });
    expect(results).toEqual(
      ["new", "e", "ee", "d", "c", "b", "a"].map((entity) => ({ entity, value: +(entity === "new") })),
    );
    expect(
      (await db.rank({ by: "view.score.1m", candidates: ["a", "b", "c", "d", "ee", "e", "new"] })).results,
    ).toEqual(results);
    expect((await db.top({ by: "view.score.1m", filter: { hidden: { exists: false } } })).results).toEqual(results);
  }
  await db.close();
});

test("once purged, nothing of a deleted entity's signals is left in the store's file", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  await using db = await openLocal(folder.path, { clock });
  const holds = (text) => readFileSync(join(folder.path, "store.db")).includes(text);
  // A key holds each byte of its ID plus one.
  const traces = ["its-user", Buffer.from("to-forget").map((byte) => byte + 1)];
  await fill(db, clock, { batches: 1, entities: 50 });
  await db.record({ entity: "to-forget", signal: "view", user: "its-user" });
  await db.compact();
  expect(traces.map(holds)).toEqual([true, true]);
  await db.entities.delete({ entity: "to-forget" });
  await db.compact();
  expect(traces.map(holds)).toEqual([false, false]);
});

test("a half-life that is kept keeps its score when another is added, even if replay comes before its backfill", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock(Date.UTC(2026, 0, 20, 12));
  let db = await openLocal(folder.path, { clock, archive: false });
  const score = async () => (await db.top({ by: "view.score.365d", at: clock.now() })).results[0].value;
  await db.record({ entity: 1, signal: "view", weight: 100 });
  await db.defineSignal("view", { halfLives: ["365d"] });
  expect(await score()).toBe(100);
  // This puts the first event past retention, so that a score which started again now would lack it.
  clock.jump(355 * DAY);
  await db.record({ entity: 1, signal: "view", weight: 0 });
  await letDaysPass(db, clock, 10, { entity: 1, weight: 0 });
  await db.record({ entity: 1, signal: "view" });
  await db.defineSignal("view", { halfLives: ["365d", "6h"] });
  expect(await score()).toBeCloseTo(51, 9);
  await db.stop();
  db = await openLocal(folder.path, { clock, archive: false });
  expect(await score()).toBeCloseTo(51, 9);
  expect((await db.top({ by: "view.score.6h" })).results).toEqual([{ entity: "1", value: 1 }]);
  await db.close();
});
