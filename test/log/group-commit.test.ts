import { expect, test } from "bun:test";
import { RecordType } from "../../src/log/log.ts";
import { heldSyncs, shortTransfers } from "../support/simulated-faults.ts";
import { appendEach, appendTogether, contentsOf, numbered, simulatedMachine } from "./journal-fixture.ts";
import { entryOf, readAll } from "./log-conformance.ts";

test("with the sync held back, no write is acknowledged or visible, and earlier ones can be read", async () => {
  const { disk, clock, open } = simulatedMachine();
  const log = await open();
  await appendEach(log, ["before"]);
  const hold = heldSyncs();
  const stopHolding = disk.inject(hold);
  const seen = [];
  log.listen(({ seqno }) => seen.push(`heard ${seqno}`));
  for (const level of ["immediate", "batched", "eventual"]) {
    log.append(entryOf(level, level)).durable.then(() => seen.push(level));
  }
  await clock.advance(5000);
  expect([hold.waiting, seen, log.lastSeqno, await contentsOf(log)]).toEqual([1, [], 1, ["before"]]);
  stopHolding();
  hold.release();
  await clock.settle();
  expect(seen).toEqual(["heard 2", "heard 3", "heard 4", "immediate", "batched", "eventual"]);
});

test("one write and one sync serve everyone who arrived during the sync before", async () => {
  const { disk, clock, open } = simulatedMachine();
  const log = await open();
  const hold = heldSyncs();
  const stopHolding = disk.inject(hold);
  const writers = [];
  for (const text of numbered(50)) {
    writers.push(log.append(entryOf(text)).durable);
    await clock.settle();
  }
  disk.counts = {};
  stopHolding();
  hold.release();
  await Promise.all(writers);
  expect(disk.counts).toEqual({ write: 1, sync: 2 });
  expect(log.stats().batchRecords).toMatchObject({ counts: [1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0], sum: 50 });
});

test("a lone writer never waits for a timer", async () => {
  const { clock, open } = simulatedMachine();
  const log = await open();
  for (const level of ["immediate", "batched"]) await log.append(entryOf(level, level)).durable;
  expect([log.lastSeqno, clock.monotonic()]).toEqual([2, 0]);
});

test("batched writes wait for the turn to end, unless they reach their bounds; immediate ones do not", async () => {
  for (const [durability, expected] of [
    [{ level: "batched" }, 0],
    [{ level: "batched", maxBatch: 3 }, 0],
    [{ level: "batched", maxBatch: 2 }, 2],
    [{ level: "batched", maxDelayMs: 0 }, 2],
    [{ level: "immediate" }, 2],
  ]) {
    const { clock, open } = simulatedMachine();
    clock.yield = () => new Promise(() => {});
    const log = await open();
    for (const text of ["a", "b"]) log.append({ ...entryOf(text), durability });
    await clock.settle();
    expect([durability, log.lastSeqno]).toEqual([durability, expected]);
  }
});

test("eventual writes share one sync, within a second", async () => {
  const { clock, open, powerCut } = simulatedMachine();
  const log = await open();
  for (const text of numbered(20)) {
    log.append(entryOf(text, "eventual"));
    await clock.advance(1);
  }
  expect(log.lastSeqno).toBe(0);
  await clock.advance(980);
  expect(log.stats().batchRecords.counts[5]).toBe(1);
  powerCut(() => false);
  expect(await contentsOf(await open())).toEqual(numbered(20));
});

test("an idle log writes one commit boundary, and then nothing", async () => {
  const { clock, open } = simulatedMachine();
  const log = await open();
  await appendEach(log, ["a", "b"]);
  await clock.advance(60_000);
  expect(clock.pendingTimers).toBe(0);
  await log.close();
  const types = (await readAll(await open())).map(({ type }) => type);
  expect(types).toEqual([RecordType.events, RecordType.events, RecordType.commitBoundary]);
});

test("a full queue refuses writes, stores none of them, and takes more once it drains", async () => {
  const log = await simulatedMachine({ maxQueuedBytes: 4096 }).open();
  const accepted = appendTogether(log, numbered(2, 3000));
  expect(() => log.append(entryOf("refused"))).toThrow(expect.objectContaining({ code: "overloaded" }));
  await accepted;
  await appendEach(log, ["later"]);
  expect(await contentsOf(log)).toEqual([...numbered(2, 3000), "later"]);
});

test("short writes and reads are carried on to their end", async () => {
  const { disk, open, powerCut } = simulatedMachine({ segmentSizeBytes: 4096 });
  disk.inject(shortTransfers());
  await appendEach(await open(), numbered(30, 400));
  powerCut(() => false);
  disk.inject(shortTransfers());
  expect(await contentsOf(await open())).toEqual(numbered(30, 400));
});

test("closing leaves no file open and no timer set", async () => {
  const { disk, clock, open } = simulatedMachine({ segmentSizeBytes: 4096 });
  const log = await open();
  await appendEach(log, numbered(30, 400));
  await contentsOf(log);
  log.append(entryOf("last", "eventual"));
  await log.close();
  expect([disk.openFiles, clock.pendingTimers]).toEqual([0, 0]);
});
