import { afterEach, expect, test } from "bun:test";
import { Shard } from "../../src/cluster/shard.ts";
import { Database } from "../../src/database/database.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { Replica } from "../../src/shared-log/replica.ts";
import { sharedLogSettings } from "../../src/shared-log/settings.ts";
import { loadCore } from "../../wasm/core.ts";
import { DAY } from "../support/model.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";
import { memoryDriver } from "./memory-driver.ts";

const START = Date.UTC(2026, 5, 10);
const opened = [];
afterEach(() => Promise.all(opened.splice(0).map((db) => db.close())));

async function start(driver, writers, clock) {
  const settings = loadSettings({ ...databaseSettings, ...sharedLogSettings }, {});
  const newStore = (core) => openStore(":memory:", core);
  const parts = { driver, writers, settings, clock, newCore: loadCore, newStore, onProblem() {}, warn() {} };
  const replica = await Replica.start(parts);
  if (writers === "one") await replica.claim();
  opened.push(new Database(replica, settings));
  return Object.assign(opened.at(-1), { replica });
}

const like = (db) => db.record({ entity: "post", signal: "like" });

test("one instance with a clock a year ahead does not disturb the others, or one that starts from a snapshot", async () => {
  const driver = memoryDriver();
  const right = await start(driver, "many", new SimulatedClock(START));
  const wrong = await start(driver, "many", new SimulatedClock(START + 365 * DAY));
  for (let turns = 0; turns < 3; turns++) {
    await like(right);
    await like(wrong);
    if (turns === 1) await wrong.checkpoint();
  }
  for (const db of [right, await start(driver, "many", new SimulatedClock(START))]) {
    const { at, results } = await db.top({ by: "like.count.1h" });
    expect([Date.parse(at), results]).toEqual([START, [{ entity: "post", value: 6 }]]);
  }
});

test("after a correction, a shard gives the cluster's feed no stamp that is ahead or out of order", async () => {
  const clock = new SimulatedClock(START);
  const db = await start(memoryDriver(), "one", clock);
  for (const stepMs of [0, 0, 365 * DAY, 0, -365 * DAY, 0]) {
    clock.jump(stepMs);
    await like(db);
  }
  const { entries } = await new Shard(1, db.replica, undefined, clock).changes("0");
  expect(entries.filter(({ change }) => change)).toHaveLength(6);
  expect(new Set(entries.map(({ stamp }) => stamp.physicalMs))).toEqual(new Set([START]));
  const counters = entries.map(({ stamp }) => stamp.logical);
  expect(counters).toEqual(counters.toSorted((left, right) => left - right));
});

test("a root of version 1 becomes version 2 with its next snapshot, and one of version 3 is refused", async () => {
  const driver = memoryDriver();
  const root = () => JSON.parse(Buffer.from(driver.state.root.bytes));
  const setFormat = (format) => (driver.state.root.bytes = Buffer.from(JSON.stringify({ ...root(), format })));
  await start(driver, "one", new SimulatedClock());
  setFormat(1);
  const db = await start(driver, "one", new SimulatedClock());
  await like(db);
  expect(root().format).toBe(1);
  await db.checkpoint();
  expect(root().format).toBe(2);
  setFormat(3);
  await expect(start(driver, "one", new SimulatedClock())).rejects.toMatchObject({ code: "unsupported_format" });
});
