import { expect, test } from "bun:test";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { systemClock } from "../../src/base/clock.ts";
import { EbbdbError } from "../../src/base/errors.ts";
import { open } from "../../src/index.ts";
import { nodeFiles } from "../../src/platform/disk/files.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const clock = systemClock;
const countOf = async (db, signal, after) =>
  (await db.rank({ candidates: [1], by: `${signal}.count.all`, after })).results[0].value;
const events = (count, from = 0) =>
  Array.from({ length: count }, (_, index) => ({ entity: from + index, signal: "view" }));

/** A gate that calls wait at while it is shut. */
function gate() {
  let shut;
  return {
    shut() {
      shut = Promise.withResolvers();
    },
    open: () => shut?.resolve(),
    pass: () => shut?.promise,
  };
}

/** The store, with some of its methods called through `before`. */
const intercept = (before) => (store) =>
  new Proxy(store, {
    get: (_, name) =>
      typeof store[name] === "function" ? (...given) => before(name, () => store[name](...given)) : store[name],
  });

test("with the sync held back, no write is acknowledged or visible", async () => {
  using folder = newFolder();
  const syncs = gate();
  const files = {
    ...nodeFiles,
    async open(path, mode) {
      const file = await nodeFiles.open(path, mode);
      const sync = file.sync.bind(file);
      return Object.assign(file, { sync: () => Promise.resolve(syncs.pass()).then(sync) });
    },
  };
  await using db = await openLocal(folder.path, { clock, files });
  syncs.shut();
  const answered = [];
  const writes = [
    { entity: 1, signal: "purchase" },
    { entity: 1, signal: "like", id: "a" },
    { entity: 1, signal: "like", id: "a" },
    { entity: 1, signal: "impression", id: "b" },
    { entity: 1, signal: "impression", id: "b" },
  ].map((event, index) => db.record(event).finally(() => answered.push(index)));
  await Bun.sleep(60);
  // Only the eventual write is answered, and not its duplicate, whose original is not durable yet.
  expect(answered).toEqual([3]);
  for (const signal of ["purchase", "like", "impression"]) expect(await countOf(db, signal)).toBe(0);
  syncs.open();
  const results = await Promise.all(writes);
  expect(results.map(({ duplicates, durable }) => [duplicates, durable])).toEqual([
    [0, true],
    [0, true],
    [1, true],
    [0, false],
    [1, false],
  ]);
  for (const signal of ["purchase", "like", "impression"]) expect(await countOf(db, signal)).toBe(1);
});

test("the position of an eventual write works after a restart, unless a crash lost the write", async () => {
  using folder = newFolder();
  using crashed = newFolder();
  await using first = await openLocal(folder.path, { clock: new SimulatedClock() });
  const kept = await first.record({ entity: 1, signal: "impression" });
  expect(await countOf(first, "impression", kept.position)).toBe(1);
  const lost = await first.record({ entity: 1, signal: "impression" });
  cpSync(join(folder.path, "wal"), join(crashed.path, "wal"), { recursive: true });

  for (let starts = 0; starts < 3; starts++) {
    await using db = await open(crashed.path);
    expect(await countOf(db, "impression", kept.position)).toBe(1);
    await expect(countOf(db, "impression", lost.position)).rejects.toMatchObject({ code: "expired", field: "after" });
    // These take the lost write's place in the log.
    for (let index = 0; index < 3; index++) await db.record({ entity: 2, signal: "like" });
  }
});

test("a read waits for a position only so long, and refuses text that is none", async () => {
  await using db = await open(":memory:", { maxWaitMs: 20 });
  await expect(countOf(db, "like", "999")).rejects.toMatchObject({ code: "unavailable" });
  await expect(countOf(db, "like", "1; drop")).rejects.toMatchObject({ code: "invalid_input", field: "after" });
});

test("writers wait for a slow checkpoint, and past the queue's bound are refused with nothing stored", async () => {
  using folder = newFolder();
  const flushes = gate();
  const wrapStore = intercept((name, call) => (name === "flush" ? Promise.resolve(flushes.pass()).then(call) : call()));
  await using db = await openLocal(folder.path, { clock, wrapStore, checkpointRecords: 3, maxWaitingWriters: 2 });
  flushes.shut();
  const write = () => db.record({ entity: 1, signal: "like" });
  let written = 0;
  for (; db.stats().shards[0].appliedSeqno < 6; written++) await write();
  const waiting = [write(), write()];
  await expect(write()).rejects.toMatchObject({ code: "overloaded", retryAfterMs: 1000 });
  expect(await countOf(db, "like")).toBe(written);
  flushes.open();
  await Promise.all(waiting);
  expect(await countOf(db, "like")).toBe(written + 2);
});

test("while the store is full, reads go on and writes are refused; then both resume with nothing lost", async () => {
  using folder = newFolder();
  let isFull = false;
  const wrapStore = intercept((name, call) => {
    if (isFull && name === "writeBatch") throw new EbbdbError("disk_full", "no room");
    return call();
  });
  const db = await openLocal(folder.path, { clock, wrapStore, maxHot: 10 });
  await db.record(events(500));
  isFull = true;
  await expect(db.checkpoint()).rejects.toMatchObject({ code: "disk_full" });
  await expect(db.record(events(2))).rejects.toMatchObject({ code: "disk_full" });
  expect((await db.top({ by: "view.count.all", limit: 1000 })).results).toHaveLength(500);
  isFull = false;
  while (db.failure) await Bun.sleep(20);
  await db.record(events(2));
  await db.stop();
  await using reopened = await open(folder.path);
  expect(await countOf(reopened, "view")).toBe(2);
});

test("checkpoints let old segments go, and a restart replays only what came after", async () => {
  using folder = newFolder();
  const db = await openLocal(folder.path, { clock, segmentSizeBytes: 16_384, keepSegments: 0 });
  for (let batch = 0; batch < 30; batch++) await db.record(events(500));
  const segments = () => readdirSync(join(folder.path, "wal")).filter((name) => name.endsWith(".wal")).length;
  expect(segments()).toBeGreaterThan(6);
  await db.checkpoint();
  expect(segments()).toBeLessThan(3);
  await db.record(events(2));
  await db.stop();
  await using reopened = await open(folder.path);
  expect(reopened.stats().shards[0].recovery.replayedRecords).toBeLessThan(5);
  expect(await countOf(reopened, "view")).toBe(31);
});

test("a full log is let go after a crash that fell between a checkpoint and the removal of its segments", async () => {
  using folder = newFolder();
  const options = { clock, segmentSizeBytes: 4096, keepSegments: 0 };
  const files = { ...nodeFiles, async remove() {} };
  const before = await openLocal(folder.path, { ...options, files });
  for (let batch = 0; batch < 6; batch++) await before.record(events(500));
  await before.close();
  await using db = await openLocal(folder.path, { ...options, maxSegments: 2 });
  for (let turns = 0; db.stats().shards[0].log.segments > 2 && turns < 500; turns++) await Bun.sleep(10);
  expect(await db.record(events(2))).toMatchObject({ accepted: 2 });
});

test("a directory has one writer, and a closed database says that it is closed", async () => {
  using folder = newFolder();
  const db = await open(join(folder.path, "made/on/demand"));
  await expect(open(join(folder.path, "made/on/demand"))).rejects.toMatchObject({ code: "locked" });
  const score = db.scorer({ by: "view.count.all" });
  const inFlight = db.record({ entity: 1, signal: "view" });
  await db.close();
  expect(await inFlight).toMatchObject({ accepted: 1 });
  expect(() => score([1])).toThrow("the database is closed");
  for (const call of [() => db.record(events(1)), () => db.top({ by: "view.count.all" }), () => db.checkpoint()]) {
    await expect(call()).rejects.toMatchObject({ code: "closed" });
  }
  await using reopened = await open(join(folder.path, "made/on/demand"));
  expect(await countOf(reopened, "view")).toBe(1);
});

test("a close whose checkpoint fails says so, closes all the same, and loses nothing", async () => {
  using folder = newFolder();
  const failure = new EbbdbError("unavailable", "the disk failed");
  const wrapStore = intercept((name, call) => (name === "flush" ? Promise.reject(failure) : call()));
  const db = await openLocal(folder.path, { clock, wrapStore });
  await db.record(events(2));
  await expect(db.close()).rejects.toBe(failure);
  await using reopened = await open(folder.path);
  expect(await countOf(reopened, "view")).toBe(1);
});

test("a store that cannot be read at the checkpoint interval is a failure, not an uncaught error", async () => {
  using folder = newFolder();
  const failure = new EbbdbError("unavailable", "the disk failed");
  let isFailing = true;
  const wrapStore = intercept((name, call) => {
    if (isFailing && name === "stats") throw failure;
    return call();
  });
  await using db = await openLocal(folder.path, { clock, wrapStore, checkpointIntervalMs: 10 });
  while (db.failure === undefined) await Bun.sleep(5);
  expect(db.failure).toBe(failure);
  isFailing = false;
  while (db.failure) await Bun.sleep(20);
});
