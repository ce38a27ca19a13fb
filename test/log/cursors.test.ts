import { expect, test } from "bun:test";
import { heldSyncs } from "../support/simulated-faults.ts";
import { appendEach, numbered, simulatedMachine } from "./journal-fixture.ts";
import { entryOf } from "./log-conformance.ts";

/** A log with one record in each segment. */
async function logOf(segments, settings = {}) {
  const machine = simulatedMachine({ segmentSizeBytes: 4096, keepSegments: 0, ...settings });
  const log = await machine.open();
  await appendEach(log, numbered(segments, 3000));
  return { ...machine, log };
}

test("a segment goes once the checkpoint and every cursor have passed it", async () => {
  const { log, segments } = await logOf(8);
  await log.saveCursor("slow", 1);
  await log.saveCursor("fast", 7);
  expect(log.firstSeqno).toBe(1);
  await log.release(5);
  expect(log.firstSeqno).toBe(2);
  await log.saveCursor("slow", 3);
  expect(log.firstSeqno).toBe(4);
  await log.saveCursor("slow", undefined);
  expect([log.firstSeqno, segments().length]).toEqual([6, 3]);
});

test("released segments are kept as far as keepSegments says, and the last one always", async () => {
  for (const [keepSegments, firstSeqno] of [
    [0, 8],
    [2, 6],
    [50, 1],
  ]) {
    const { log } = await logOf(8, { keepSegments });
    await log.release(1000);
    expect(log.firstSeqno).toBe(firstSeqno);
  }
});

test("cursors survive a power cut, and still hold the log", async () => {
  const { log, open, powerCut } = await logOf(4);
  await log.saveCursor("__proto__", 2);
  powerCut(() => false);
  const again = await open();
  await again.release(4);
  expect([[...again.cursors], again.firstSeqno]).toEqual([[["__proto__", 2]], 3]);
});

test("a cursor cannot be committed before its data", async () => {
  const { log, disk, clock } = await logOf(1);
  disk.inject(heldSyncs());
  const { seqno } = log.append(entryOf("not durable"));
  await clock.settle();
  await expect(log.saveCursor("eager", seqno)).rejects.toMatchObject({ code: "invalid_input" });
  expect(log.cursors.size).toBe(0);
});

test("a cursor past the log's end, or a damaged cursor file, refuses to open", async () => {
  const { log, disk, segments, powerCut, refusal } = await logOf(1);
  await log.saveCursor("reader", 1);
  powerCut();
  disk.flipBit(segments()[0], 1000);
  expect(await refusal()).toContain("a cursor is newer");
  disk.flipBit("/db/wal/cursors", 8);
  expect(await refusal()).toContain("/db/wal/cursors");
});

test("at the bound the log asks for a checkpoint, and a cursor that still holds it expires", async () => {
  const { log } = await logOf(3, { maxSegments: 4 });
  await log.saveCursor("stuck", 0);
  await log.release(3);
  expect([log.wantsCheckpoint, log.firstSeqno]).toEqual([false, 1]);
  await appendEach(log, numbered(1, 3000));
  expect(log.wantsCheckpoint).toBe(true);
  await log.release(4);
  expect(log.wantsCheckpoint).toBe(false);
  await expect(log.read(log.cursors.get("stuck") + 1, 1)).rejects.toMatchObject({ code: "expired" });
});

test("at twice the bound nothing gets in, and nothing unreleased is dropped", async () => {
  const { log } = await logOf(4, { maxSegments: 2 });
  expect(() => log.append(entryOf("refused"))).toThrow(expect.objectContaining({ code: "overloaded" }));
  await log.release(1);
  expect(log.firstSeqno).toBe(2);
  await log.append(entryOf("accepted")).durable;
});
