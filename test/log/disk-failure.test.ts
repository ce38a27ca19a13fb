import { expect, test } from "bun:test";
import { failing, flippedReads, heldSyncs } from "../support/simulated-faults.ts";
import { appendEach, appendTogether, contentsOf, numbered, simulatedMachine } from "./journal-fixture.ts";
import { entryOf, textsOf } from "./log-conformance.ts";

const SMALL = { segmentSizeBytes: 4096, keepSegments: 0 };

test("a failed sync fails its waiters, makes the log read-only, and is not trusted when it works again", async () => {
  for (let seed = 0; seed < 20; seed++) {
    const { disk, clock, open, powerCut } = simulatedMachine(SMALL, seed);
    const log = await open();
    await appendEach(log, ["before"]);
    const heard = [];
    log.listen((record, entry) => heard.push([...textsOf([record]), entry]));
    const heal = disk.inject(failing(["sync"]));
    expect(await appendTogether(log, numbered(2, 900))).toEqual(["unavailable", "unavailable"]);
    await clock.advance(3000);
    expect(log.failure.message).toContain("EIO");
    expect(() => log.append(entryOf("refused"))).toThrow(log.failure);
    await expect(log.flush()).rejects.toBe(log.failure);
    expect([heard, await contentsOf(log)]).toEqual([[], ["before"]]);

    heal();
    await clock.advance(1000);
    expect(log.failure).toBeUndefined();
    expect(heard.slice(0, 2)).toEqual(numbered(2, 900).map((text) => [text, undefined]));
    await appendEach(log, ["after"]);
    powerCut(() => false);
    expect(await contentsOf(await open())).toEqual(["before", ...numbered(2, 900), "after"]);
  }
});

test("no good append is stranded behind a failed one, or written behind its partial record", async () => {
  let partial = 0;
  for (let seed = 0; seed < 20; seed++) {
    const { disk, clock, open, powerCut } = simulatedMachine(SMALL, seed);
    const log = await open();
    await appendEach(log, ["before"]);
    let queued = null;
    disk.inject(({ kind }) => {
      if (kind === "write") queued ??= appendTogether(log, ["queued behind"]);
    });
    disk.inject(failing(["write"], { times: 1 }));
    expect([await appendTogether(log, numbered(1, 2000)), await queued]).toEqual([["unavailable"], ["unavailable"]]);
    await clock.advance(100);
    partial += log.stats().recovery.quarantined.length;
    await appendEach(log, ["after"]);
    powerCut();
    expect(await contentsOf(await open())).toEqual(["before", "after"]);
  }
  expect(partial).toBeGreaterThan(10);
});

test("on a full disk reads go on, refused writes are not stored, and writing resumes once there is room", async () => {
  const { disk, clock, open } = simulatedMachine();
  const log = await open();
  disk.capacityBytes = 100_000;
  const stored = [];
  for (const text of numbered(200, 1000)) {
    const [outcome] = await appendTogether(log, [text]);
    if (outcome !== "ok") break;
    stored.push(text);
  }
  for (let second = 0; second < 5; second++) {
    expect(log.failure.code).toBe("disk_full");
    await clock.advance(1000);
  }
  expect(await contentsOf(log)).toEqual(stored);
  expect(disk.usedBytes).toBeLessThan(80_000);
  disk.capacityBytes = 10_000_000;
  await clock.advance(1000);
  await appendEach(log, ["after"]);
  expect(await contentsOf(log)).toEqual([...stored, "after"]);
});

test("a half-made last segment on a full disk loses nothing, and the log opens while the disk is still full", async () => {
  for (const room of [0, 1, 50, 96, 100, 2000]) {
    const { disk, clock, open, powerCut } = simulatedMachine(SMALL, room);
    const log = await open();
    await appendEach(log, numbered(1, 3000));
    disk.capacityBytes = disk.usedBytes + room;
    expect(await appendTogether(log, numbered(1, 3000, "refused"))).toEqual(["disk_full"]);
    powerCut(() => true);
    const again = await open();
    expect(await contentsOf(again)).toEqual(numbered(1, 3000));
    disk.capacityBytes = Number.POSITIVE_INFINITY;
    await clock.advance(1000);
    await appendEach(again, numbered(1, 3000, "after"));
    expect(disk.paths("/db/wal").filter((path) => !path.endsWith(".wal"))).toEqual([]);
  }
});

test("with no room to keep a torn tail, the log opens read-only and cuts nothing until there is", async () => {
  const { disk, clock, open, powerCut } = simulatedMachine(SMALL);
  const log = await open();
  await appendEach(log, ["synced"]);
  disk.inject(heldSyncs());
  appendTogether(log, numbered(1, 1200));
  await clock.settle();
  powerCut(({ position }) => position !== 512);
  disk.capacityBytes = disk.usedBytes;
  const again = await open();
  expect([again.failure.code, await contentsOf(again)]).toEqual(["disk_full", ["synced"]]);
  disk.capacityBytes = Number.POSITIVE_INFINITY;
  await clock.advance(1000);
  expect([again.failure, again.stats().recovery.bytesCut]).toEqual([undefined, 1274]);
});

test("a full disk makes the log give up the segments that it kept for the change feed", async () => {
  const { disk, clock, open } = simulatedMachine({ segmentSizeBytes: 4096, keepSegments: 5 });
  const log = await open();
  await appendEach(log, numbered(5, 3000));
  await log.release(5);
  disk.capacityBytes = disk.usedBytes;
  expect(await appendTogether(log, numbered(1, 3000))).toEqual(["disk_full"]);
  await clock.advance(100);
  expect([log.failure, log.firstSeqno]).toEqual([undefined, 5]);
});

test("a bit that flips on its way from the disk is reported, not served", async () => {
  const { disk, open } = simulatedMachine(SMALL);
  const log = await open();
  await appendEach(log, ["only"]);
  disk.inject(flippedReads());
  await expect(log.read(1, 1000)).rejects.toMatchObject({ code: "corrupt" });
});

test("a bit that flips during recovery's scan does not get an acknowledged record cut", async () => {
  const { disk, open, kill, refusal } = simulatedMachine(SMALL);
  await appendEach(await open(), numbered(1, 3926));
  kill();
  let scans = 0;
  disk.inject(({ kind, position }) => ({ flip: kind === "read" && position > 0 && scans++ === 0 }));
  expect(await refusal({}, "unavailable")).toContain("different bytes on a second read");
  expect(await contentsOf(await open())).toEqual(numbered(1, 3926));
});

test("close reports eventual writes that it could not flush, and leaves nothing open", async () => {
  const { disk, clock, open } = simulatedMachine(SMALL);
  const log = await open();
  disk.inject(failing(["sync"]));
  log.append(entryOf("lost", "eventual"));
  await expect(log.close()).rejects.toMatchObject({ code: "unavailable" });
  expect([disk.openFiles, clock.pendingTimers]).toEqual([0, 0]);
});

test.each(["sync", "truncate"])("close reports a failed %s even when every record is durable", async (call) => {
  const { disk, clock, open } = simulatedMachine(SMALL);
  const log = await open();
  await log.append(entryOf("kept", "immediate")).durable;
  const mend = disk.inject(failing([call]));
  await expect(log.close()).rejects.toMatchObject({ code: "unavailable" });
  expect([disk.openFiles, clock.pendingTimers]).toEqual([0, 0]);
  mend();
  expect(await contentsOf(await open())).toEqual(["kept"]);
});
