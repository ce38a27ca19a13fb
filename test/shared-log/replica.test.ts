import { afterEach, expect, test } from "bun:test";
import { systemClock } from "../../src/base/clock.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { CopyableStore } from "../../src/shared-log/copyable-store.ts";
import { restoreSnapshot, writeSnapshot } from "../../src/shared-log/snapshot.ts";
import { loadCore } from "../../wasm/core.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { memoryDriver } from "./memory-driver.ts";
import { closeAll, like, likes, start } from "./replica-fixture.ts";

afterEach(closeAll);

test("snapshots are taken while writes go on, the log is trimmed, and a new replica has everything", async () => {
  const driver = memoryDriver();
  const { db, replica, problems } = await start(driver, "one", { snapshotRecords: 40 });
  for (let index = 0; index < 600; index++) {
    await Promise.all([like(db, index), db.entities.put({ entity: index % 50, metadata: { index } })]);
  }
  await replica.snapshots.idle();
  expect(replica.snapshots.stats.count).toBeGreaterThan(2);
  expect([problems, driver.state.snapshots.size, driver.state.messages.has(1)]).toEqual([[], 2, false]);
  const next = await start(driver, "one");
  expect(await likes(next.db)).toBe(600);
  expect(await like(next.db, 3)).toMatchObject({ duplicates: 1 });
  expect((await next.db.entities.get({ entity: 49 })).metadata).toEqual({ index: 599 });
  expect(await next.replica.log.read(next.replica.log.firstSeqno, 1)).toHaveLength(1);
});

test("a replica that has been trimmed past rebuilds itself", async () => {
  const driver = memoryDriver();
  const [busy, reader, writer] = await Promise.all([1, 2, 3].map(() => start(driver, "many")));
  for (let index = 0; index < 4; index++) {
    await like(busy.db, index);
    await busy.db.checkpoint();
  }
  await busy.db.claims.setPack("late", []);
  expect(await likes(reader.db)).toBe(4);
  expect(await reader.db.claims.getPack("late")).toEqual({ name: "late", agents: [] });
  await expect(like(writer.db, 4)).rejects.toMatchObject({ code: "unavailable" });
  expect(await likes(writer.db)).toBe(4);
  await like(writer.db, 4);
  expect(await likes(busy.db)).toBe(5);
});

test("a snapshot that fails trims nothing, and one that is damaged gives way to the one before", async () => {
  const driver = memoryDriver();
  let full = true;
  const putChunk = (...chunk) => (full ? Promise.reject(new Error("no room")) : driver.putChunk(...chunk));
  const { db } = await start({ ...driver, putChunk }, "one");
  await like(db, 0);
  await expect(db.checkpoint()).rejects.toThrow("no room");
  expect(driver.state.messages.has(1)).toBe(true);
  full = false;
  for (const index of [1, 2]) {
    await like(db, index);
    await db.checkpoint();
  }
  const [older, newer] = driver.state.snapshots.values();
  newer[0][40] ^= 1;
  const next = await start(driver, "one");
  expect([await likes(next.db), next.problems]).toEqual([3, [expect.stringContaining("the one before it")]]);
  older.pop();
  await expect(start(driver, "one")).rejects.toMatchObject({ code: "corrupt" });
});

test.each([1, 2, 3])("a copy made among random writes is the store as it was at its end (seed %i)", async (seed) => {
  const random = seededRandom(seed);
  const core = await loadCore();
  const store = new CopyableStore(await openStore(":memory:", core));
  const change = () => {
    const [roll, id, name] = random.bytes(3);
    const [namespace, key, value] = [`n${name % 4}`, random.bytes(2), random.bytes(id * 4)];
    if (roll < 150) return { op: "put", namespace, key, value };
    if (roll < 230) return { op: "putBlock", id, value };
    if (roll < 240) return { op: "deleteBlocks", from: id, to: id + 3 };
    return { op: "deletePrefix", namespace, prefix: key.subarray(0, 1) };
  };
  const contents = (of) => [
    [0, 1, 2, 3].map((name) => of.scanPrefix(`n${name}`, new Uint8Array(), { limit: 1e6 })),
    Array.from({ length: 256 }, (_, id) => of.getBlock(id)),
  ];
  store.writeBatch(Array.from({ length: 2000 }, change));
  let turns = 0;
  const busyTurn = async () => {
    turns++;
    store.writeBatch(Array.from({ length: 8 }, change));
  };
  const parts = { driver: memoryDriver(), core, clock: { ...systemClock, yield: busyTurn } };
  const snapshot = await writeSnapshot(parts, store, "1-a", () => {});
  const copy = await openStore(":memory:", core);
  await restoreSnapshot(parts, snapshot, copy);
  expect(turns).toBeGreaterThan(10);
  expect(contents(copy)).toEqual(contents(store));
});
