import { expect, test } from "bun:test";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { MINUTE } from "../support/model.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const SOURCE = "ab".repeat(32);
const good = { entity: "a", signal: "like" };
const totalOf = async (db) => (await db.schema()).signals.reduce((total, signal) => total + signal.events, 0);

test.each([
  [{ signal: "like" }, "entity: is required"],
  [{ ...good, entity: "" }, 'entity: "" cannot be an ID'],
  [{ ...good, entity: ".." }, 'entity: ".." cannot be an ID'],
  [{ ...good, entity: "abc\ud800" }, "entity: holds a lone surrogate"],
  [{ ...good, entity: "é".repeat(257) }, "entity: is longer than 512 bytes"],
  [{ ...good, entity: 1.5 }, "entity: 1.5 is not a safe integer"],
  [{ ...good, entity: 2 ** 53 }, "entity: 9007199254740992 is not a safe integer"],
  [{ ...good, entity: true }, "entity: expected a string or an integer, got true"],
  [{ entity: "a" }, "signal: is required"],
  [{ ...good, signal: "lkie" }, 'signal: "lkie" is not a defined signal; did you mean "like"?'],
  [{ ...good, kind: "Item" }, 'kind: "Item" is not a name'],
  [{ ...good, weight: Number.NaN }, "weight: expected a finite number"],
  [{ ...good, weight: null }, "weight: expected a finite number"],
  [{ ...good, weight: "2" }, "weight: expected a finite number"],
  [{ ...good, weight: 1.1e12 }, "weight: expected a finite number"],
  [{ ...good, time: 1766102400 }, "time: 1766102400 looks like seconds"],
  [{ ...good, time: "2025-02-30T00:00:00Z" }, 'time: "2025-02-30T00:00:00Z" is not a time'],
  [{ ...good, time: "2200-01-01T00:00:00Z" }, "time: 2200-01-01T00:00:00.000Z is more than 5 minutes ahead"],
  [{ ...good, user: {} }, "user: expected a string or an integer"],
  [{ ...good, wieght: 2 }, 'wieght: is not a known field; did you mean "weight"?'],
])("%j is refused by name, and nothing of its request is stored", async (bad, message) => {
  await using db = await open(":memory:");
  await expect(db.record([good, bad])).rejects.toThrow(`events[1].${message}`);
  expect(await totalOf(db)).toBe(0);
});

test("a request holds 10,000 events with the longest IDs, and no more", async () => {
  using folder = newFolder();
  await using db = await open(folder.path);
  const long = (index) => String(index).padStart(512, "x");
  const events = Array.from({ length: 10_000 }, (_, n) => ({
    signal: "like",
    entity: long(n),
    user: long(n),
    id: long(n),
  }));
  await expect(db.record([...events, good])).rejects.toMatchObject({ code: "too_large" });
  expect(await db.record(events)).toMatchObject({ accepted: 10_000 });
  await db.compact();
  expect((await db.events({ entity: long(77) })).events).toMatchObject([{ user: long(77), id: long(77) }]);
}, 30_000);

test("a duplicate is caught through spills and restarts for its whole window, and not after", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  const batch = (number) => Array.from({ length: 9000 }, (_, index) => ({ ...good, id: number * 9000 + index }));
  let db = await openLocal(folder.path, { clock, checkpointSlots: 2000 });
  for (let number = 0; number < 8; number++) expect(await db.record(batch(number))).toMatchObject({ duplicates: 0 });
  await db.stop();
  clock.jump(5 * MINUTE - 1);
  db = await openLocal(folder.path, { clock });
  for (const number of [0, 7]) expect(await db.record(batch(number))).toMatchObject({ accepted: 0, duplicates: 9000 });
  clock.jump(1);
  expect(await db.record(batch(0))).toMatchObject({ accepted: 9000, duplicates: 0 });
  expect(await totalOf(db)).toBe(81_000);
  await db.close();
}, 30_000);

test("a repeat is not counted when its signal turns eventual while the first is on its way to the disk", async () => {
  using folder = newFolder();
  await using db = await open(folder.path);
  const defining = db.defineSignal("like", { durability: "eventual" });
  // The change's flush is under way by now, so the event waits for the next one.
  await new Promise(setImmediate);
  const first = db.record({ ...good, id: 1 });
  await defining;
  expect(await db.record({ ...good, id: 1 })).toMatchObject({ accepted: 0, duplicates: 1 });
  expect(await first).toMatchObject({ accepted: 1 });
});

test("without an id, only an event with a user and a time that matches in every field is a duplicate", async () => {
  await using db = await open(":memory:");
  const full = { ...good, user: 7, time: Date.now() - 1000 };
  const others = [
    { entity: "b" },
    { signal: "view" },
    { kind: "user" },
    { user: 8 },
    { weight: 2 },
    { time: full.time + 1 },
  ];
  const lacking = [good, { ...good, user: 7 }, { ...good, time: full.time }];
  const unique = [full, ...others.map((change) => ({ ...full, ...change })), ...lacking, ...lacking];
  expect(await db.record(unique)).toMatchObject({ accepted: unique.length, duplicates: 0 });
  expect(await db.record({ ...full, user: "7", time: new Date(full.time) })).toMatchObject({ duplicates: 1 });
});

test("an import counts every row once: a batch sent again is skipped, and one out of turn is refused", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  const row = { ...good, id: "same" };
  const batch = (from) => ({ source: SOURCE, from, to: from + 2, events: [row, row] });
  let db = await openLocal(folder.path, { clock });
  await db.importEvents(batch(0));
  await db.checkpoint();
  await db.importEvents(batch(2));
  await db.stop();
  db = await openLocal(folder.path, { clock });
  expect(await db.importProgress(SOURCE)).toBe(4);
  expect(await db.importEvents(batch(2))).toMatchObject({ accepted: 0, duplicates: 2 });
  for (const from of [3, 6]) await expect(db.importEvents(batch(from))).rejects.toMatchObject({ code: "conflict" });
  expect(await totalOf(db)).toBe(4);
  await db.close();
});

test.each([
  ["Bad", {}, "name"],
  ["ok", { halfLives: [] }, "halfLives"],
  ["ok", { halfLives: ["1h", "soon"] }, "halfLives[1]"],
  ["ok", { halfLives: ["24h", "1d"] }, "halfLives[1]"],
  ["ok", { halflives: ["1h"] }, "halflives"],
  ["ok", { durability: "never" }, "durability"],
  ["ok", { durability: { level: "batched", maxBatch: 0 } }, "durability.maxBatch"],
  ["ok", { durability: { level: "eventual", maxDelayMs: 5 } }, "durability"],
])("the signal %s with %j is refused as %s", async (name, definition, field) => {
  await using db = await open(":memory:");
  await expect(db.defineSignal(name, definition)).rejects.toMatchObject({ code: "invalid_input", field });
});

test("the change feed shows each event that counted once, before and after checkpoints and replays", async () => {
  using folder = newFolder();
  const clock = new SimulatedClock();
  const withIds = (from, to) => Array.from({ length: to - from }, (_, index) => ({ ...good, id: from + index }));
  const batch = { source: SOURCE, from: 0, to: 1, events: withIds(100, 101) };
  let db = await openLocal(folder.path, { clock });
  for (const events of [withIds(0, 9), withIds(0, 9), withIds(3, 20), [...withIds(20, 22), ...withIds(21, 23)]]) {
    await db.record(events);
    if (events.length === 17) await db.checkpoint();
  }
  for (let times = 0; times < 2; times++) await db.importEvents(batch);
  await expect(db.importEvents({ ...batch, from: 5, to: 6 })).rejects.toMatchObject({ code: "conflict" });
  for (const end of ["stop", "close", "close"]) {
    const { changes } = (await db.changes({ from: "start" }).pages().next()).value;
    const ids = changes.flatMap(({ events }) => events.map(({ id }) => Number(id)));
    expect(ids).toEqual([...withIds(0, 23), ...batch.events].map(({ id }) => id));
    await db[end]();
    db = await openLocal(folder.path, { clock });
  }
  await db.close();
});
