import { afterEach, expect, test } from "bun:test";
import { decodeJson, encodeJson } from "../../src/base/bytes.ts";
import { firstMark } from "../../src/shared-log/batch.ts";
import { memoryDriver } from "./memory-driver.ts";
import { closeAll, like, likes, start } from "./replica-fixture.ts";

afterEach(closeAll);

const rootOf = (driver) => decodeJson(driver.state.root.bytes);
const contentsOf = (driver) => [rootOf(driver), [...driver.state.snapshots.keys()], [...driver.state.messages.keys()]];
const failing = (message) => () => Promise.reject(new Error(message));

/** A replica with two likes and two snapshots. It calls the service through `link`, which a test may change. */
async function withSnapshots(writers = "one") {
  const driver = memoryDriver();
  const link = { ...driver };
  const started = await start(link, writers);
  for (const index of [0, 1]) {
    await like(started.db, index);
    await started.db.checkpoint();
  }
  return { ...started, driver, link };
}

test.each([
  ["a chunk is acknowledged but not stored", "lacks chunk", ({ link }) => (link.putChunk = async () => {})],
  [
    "a chunk is stored short",
    "fails its hash",
    ({ link, driver }) => (link.putChunk = (name, index, bytes) => driver.putChunk(name, index, bytes.slice(0, -1))),
  ],
  ["a chunk cannot be read back", "no leader", ({ link }) => (link.getChunk = failing("no leader"))],
  ["the local store cannot be synced", "EIO", ({ store }) => (store.flush = failing("EIO"))],
  [
    "the local store loses a write during the copy",
    "EIO",
    ({ link, driver, store }) => {
      link.putChunk = (...chunk) => {
        store.flush = failing("EIO");
        return driver.putChunk(...chunk);
      };
    },
  ],
])("when %s, nothing is published or removed", async (_, why, fault) => {
  const made = await withSnapshots();
  const { db, driver, problems } = made;
  await like(db, 2);
  const before = contentsOf(driver);
  fault(made);
  await expect(db.checkpoint()).rejects.toThrow(why);
  expect([contentsOf(driver), problems]).toEqual([before, [expect.stringContaining(why)]]);
  expect(await likes((await start(driver, "one")).db)).toBe(3);
});

test("a snapshot that a rival's sweeps away before it is read back is no failure", async () => {
  const { db, driver, link, problems } = await withSnapshots("many");
  const rival = await start(driver, "many");
  await like(db, 2);
  link.getChunk = (...chunk) => rival.db.checkpoint().then(() => driver.getChunk(...chunk));
  await db.checkpoint();
  expect([problems, rootOf(driver).generation, driver.state.snapshots.size]).toEqual([[], 3, 2]);
});

test("a damaged snapshot does not push out the good one before it", async () => {
  const { driver } = await withSnapshots();
  const damageNewest = () => driver.state.snapshots.get(rootOf(driver).snapshots[0].name).pop();
  damageNewest();
  const { db } = await start(driver, "one");
  await like(db, 2);
  await db.checkpoint();
  damageNewest();
  expect(await likes((await start(driver, "one")).db)).toBe(3);
});

test("the log is not trimmed past where a snapshot taken among writes reads on", async () => {
  const { db, driver, link } = await withSnapshots();
  await like(db, 2);
  link.putChunk = async (...chunk) => {
    link.putChunk = driver.putChunk;
    for (const index of [3, 4]) await like(db, index);
    await driver.putChunk(...chunk);
  };
  await db.checkpoint();
  expect(await likes((await start(driver, "many")).db)).toBe(5);
  expect(driver.state.messages.has(rootOf(driver).snapshots[0].mark.position)).toBe(true);
});

test("a root whose newest mark has been trimmed away still starts, and is mended", async () => {
  const { driver } = await withSnapshots();
  const root = rootOf(driver);
  root.snapshots[0].mark = firstMark(root.databaseId);
  driver.state.root.bytes = encodeJson(root);
  const { db } = await start(driver, "one");
  await like(db, 2);
  await db.checkpoint();
  const next = await start(driver, "one");
  expect(await likes(next.db)).toBe(3);
  expect(await next.replica.log.read(next.replica.log.firstSeqno, 1)).toHaveLength(1);
});

test("a copy that cannot apply records publishes no snapshot behind the newest", async () => {
  const { db, driver } = await withSnapshots("many");
  const stuck = await start(driver, "many");
  const writeBatch = stuck.store.writeBatch.bind(stuck.store);
  stuck.store.writeBatch = (writes) => {
    if (writes.some(({ namespace }) => namespace === "entity-kinds")) throw new Error("disk is full");
    writeBatch(writes);
  };
  await db.entities.put({ entity: 1, metadata: {} });
  await like(db, 2);
  await db.checkpoint();
  await like(db, 3);
  await expect(stuck.db.checkpoint()).rejects.toThrow("disk is full");
  expect(await likes((await start(driver, "many")).db)).toBe(4);
});

test("a failure to delete a failed snapshot is reported beside the failure itself", async () => {
  const { db, link, problems } = await withSnapshots();
  Object.assign(link, { putChunk: failing("no room"), deleteSnapshot: failing("no leader") });
  await like(db, 2);
  await expect(db.checkpoint()).rejects.toThrow("no room");
  expect(problems).toEqual([expect.stringContaining("no leader"), expect.stringContaining("no room")]);
});

test("a snapshot's failure is reported while the replica closes, too", async () => {
  const driver = memoryDriver();
  const [reached, upload] = [Promise.withResolvers(), Promise.withResolvers()];
  const putChunk = () => {
    reached.resolve();
    return upload.promise;
  };
  const { db, replica, problems } = await start({ ...driver, putChunk }, "one", { snapshotRecords: 1 });
  await like(db, 0);
  await reached.promise;
  const closed = replica.close();
  await replica.local.engine.close();
  upload.reject(new Error("no room"));
  await closed;
  expect(problems).toEqual([expect.stringContaining("no room")]);
});
