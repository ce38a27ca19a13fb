// Failures that no caller waits for must reach the log.

import { afterEach, expect, test } from "bun:test";
import { systemClock } from "../../src/base/clock.ts";
import { HighWater } from "../../src/cluster/high-water.ts";
import { ShardHost } from "../../src/cluster/shard-host.ts";
import { Spreader } from "../../src/cluster/spreader.ts";
import { KvDriver } from "../../src/platform/deno/kv-driver.ts";
import { memoryDriver } from "../shared-log/memory-driver.ts";
import { closeAll, like, start } from "../shared-log/replica-fixture.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

afterEach(closeAll);

const failing = (message) => () => Promise.reject(new Error(message));

test("eventual writes that a closing replica cannot store are reported", async () => {
  const link = memoryDriver();
  const { db, problems } = await start(link, "one", { maxWaitMs: 20, eventualFlushDelayMs: 1000 });
  await like(db, 0);
  link.append = failing("no leader");
  for (const entity of [1, 2]) await db.record({ entity, signal: "impression" });
  await db.close();
  expect(problems).toEqual([expect.stringMatching(/^2 eventual records may have been lost.*no leader/)]);
});

test("why a start failed is reported, though the root then cannot be read either", async () => {
  const driver = memoryDriver();
  const { db } = await start(driver, "one");
  await like(db, 0);
  await db.checkpoint();
  const link = { ...driver };
  link.getChunk = async () => {
    link.getRoot = failing("no leader");
  };
  const problems = [];
  await expect(start(link, "one", {}, problems)).rejects.toThrow("no leader");
  expect(problems).toEqual([expect.stringContaining("lacks chunk 0")]);
});

test("a failure to note a stream's end is reported once for each outage", async () => {
  const [clock, lines, registry] = [new SimulatedClock(), [], {}];
  const highWater = new HighWater(registry, clock, (level, message) => lines.push(`${level} ${message}`));
  const puts = [failing("no room"), failing("no room"), async () => 1, failing("no leader")];
  for (const [index, put] of puts.entries()) {
    registry.put = put;
    highWater.note(3, { head: { position: 2 + index } });
    await clock.advance(1000);
  }
  expect(lines).toEqual([expect.stringMatching(/^warn .*no room/), expect.stringMatching(/^warn .*no leader/)]);
});

test("a change of schema that keeps failing to reach the other shards is reported, once", async () => {
  const { db, replica } = await start(memoryDriver(), "one");
  await db.defineSignal("play", {});
  const [problems, third] = [[], Promise.withResolvers()];
  const hasty = { ...systemClock, setTimer: (_, callback) => systemClock.setTimer(0, callback) };
  let sends = 0;
  const send = async () => {
    if (++sends < 3) throw new Error("no room");
    third.resolve();
  };
  const spreader = new Spreader(replica, hasty, send, ({ message }) => problems.push(message));
  await third.promise;
  spreader.stop();
  expect(problems).toEqual([expect.stringMatching(/every shard.*no room/)]);
});

test("a shard that fails to start as its node stops, and then to close, has both reported", async () => {
  const lines = [];
  const host = new ShardHost({
    topology: { map: { shards: [{ owner: null }] }, isAssigned: () => true },
    highWater: { check: failing("no leader") },
    clock: systemClock,
    report: (_, message) => lines.push(message),
    startReplica: async () => ({ snapshots: {}, close: failing("EIO") }),
  });
  host.reconcile();
  await host.close();
  expect(lines).toEqual(["could not close a shard: EIO", "could not start a shard: no leader"]);
});

test("a chunk that KV turns down is not taken for stored", async () => {
  const atomic = { set: () => atomic, commit: async () => ({ ok: false }) };
  const driver = new KvDriver({ atomic: () => atomic }, "ebbdb", systemClock);
  await expect(driver.putChunk("1-a", 0, new Uint8Array(1))).rejects.toThrow("turned a write down");
});
