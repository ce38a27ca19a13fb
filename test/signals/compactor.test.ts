import { expect, spyOn, test } from "bun:test";
import { Database } from "../../src/database/database.ts";
import { startLocal } from "../../src/database/local-backend.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { MemoryLog } from "../../src/log/memory-log.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { DAY } from "../support/model.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const ENTITIES = 30_000;
const bytesWritten = (db) => db.stats().shards[0].store.bytesWritten;

/** So many entities that rewriting them outlasts several checkpoints. */
async function fill(db) {
  for (let first = 0; first < ENTITIES; first += 10_000) {
    await db.record(Array.from({ length: 10_000 }, (_, index) => ({ entity: first + index, signal: "like" })));
  }
}

/** Time can be moved on, and background work gets exactly one slice for each turn of the event loop. */
function turnClock() {
  const clock = new SimulatedClock();
  clock.yield = () => new Promise(setImmediate);
  return clock;
}

/** A log that answers within the turn, so that the pace of writes does not depend on the disk. */
async function openInMemory(clock) {
  const settings = loadSettings(databaseSettings, { options: {} });
  const core = await loadCore();
  const store = await openStore(":memory:", core);
  return new Database(await startLocal({ log: new MemoryLog({ clock }), store, core, clock, settings }), settings);
}

test("compact ends although new events keep being stored", async () => {
  await using db = await openInMemory(turnClock());
  await fill(db);
  let isDone = false;
  const compacting = db.compact().then(() => {
    isDone = true;
  });
  for (let round = 0; round < 150 && !isDone; round++) {
    await db.record({ entity: round, signal: "like" });
    await db.checkpoint();
    for (let turn = 0; turn < 4; turn++) await new Promise(setImmediate);
  }
  expect(isDone).toBe(true);
  await compacting;
}, 60_000);

test("a purge does not start over for the deletions that come while it runs", async () => {
  const clock = turnClock();
  await using db = await openInMemory(clock);
  await fill(db);
  await db.compact();
  const storeBytes = db.stats().shards[0].store.totalBytes;
  await db.entities.delete({ entity: 0 });
  await db.checkpoint();
  const later = clock.now() + 8 * DAY;
  clock.now = () => later;
  const before = bytesWritten(db);
  for (let entity = 1; entity <= 150; entity++) {
    await db.entities.delete({ entity });
    await db.checkpoint();
  }
  const rewrites = (bytesWritten(db) - before) / storeBytes;
  expect(rewrites).toBeGreaterThan(0.8);
  expect(rewrites).toBeLessThan(2);
}, 60_000);

test("an export passes over a deleted entity's events many at a time, however small its page", async () => {
  const clock = turnClock();
  await using db = await openInMemory(clock);
  await db.record(Array.from({ length: 5000 }, () => ({ entity: 2, signal: "like" })));
  await db.record([1, 3].map((entity) => ({ entity, signal: "like" })));
  await db.entities.delete({ entity: 2 });
  const turns = spyOn(clock, "yield");
  const first = await db.exportEvents({ limit: 1 });
  expect(turns.mock.calls.length).toBeLessThan(50);
  const second = await db.exportEvents({ limit: 1, cursor: first.next });
  expect([...first.events, ...second.events].map(({ entity }) => entity)).toEqual(["1", "3"]);
  expect(second.next).toBeNull();
});
