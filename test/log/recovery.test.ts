import { expect, test } from "bun:test";
import { concat, viewOf } from "../../src/base/bytes.ts";
import { compareStamps } from "../../src/log/hybrid-clock.ts";
import { HEADER_BYTES, headerFields } from "../../src/log/segment.ts";
import { encodeFrames, FRAME_OVERHEAD_BYTES } from "../../wasm/frames.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { crashAfter, heldSyncs } from "../support/simulated-faults.ts";
import { appendEach, appendTogether, contentsOf, core, numbered, simulatedMachine } from "./journal-fixture.ts";
import { entryOf } from "./log-conformance.ts";

const SMALL = { segmentSizeBytes: 4096, keepSegments: 0 };
const frameBytes = (texts) => texts.reduce((bytes, text) => bytes + FRAME_OVERHEAD_BYTES + text.length, 0);

/** A log with `synced` acknowledged, and `unsynced` written as one batch whose sync never returns. */
async function interrupted(synced, unsynced, seed) {
  const machine = simulatedMachine(SMALL, seed);
  const log = await machine.open();
  await appendEach(log, synced);
  machine.disk.inject(heldSyncs());
  appendTogether(log, unsynced);
  await machine.clock.settle();
  const start = HEADER_BYTES + frameBytes(synced);
  return { ...machine, path: machine.segments()[0], start, end: start + frameBytes(unsynced) };
}

/** A cleanly closed log of several segments. */
async function closedLog(seed = 1) {
  const machine = simulatedMachine(SMALL, seed);
  const log = await machine.open();
  await appendEach(log, numbered(30, 400));
  await log.close();
  return { ...machine, databaseId: log.databaseId, lastSeqno: log.lastSeqno };
}

test("a log cut at every byte of its unsynced tail reopens, takes new writes, and reopens again", async () => {
  const [synced, unsynced] = [numbered(2), numbered(3, 30, "tail")];
  const { disk, path, start, end } = await interrupted(synced, unsynced);
  const whole = disk.get(path);
  for (let cut = start; cut <= end; cut++) {
    for (const bytes of [whole.slice(0, cut), whole.slice().fill(0, cut), whole.slice().fill(0xa5, cut)]) {
      const machine = simulatedMachine(SMALL);
      machine.disk.set(path, bytes);
      const kept = [...synced, ...unsynced.slice(0, Math.floor((cut - start) / frameBytes([unsynced[0]])))];
      const log = await machine.open();
      const { bytesCut, quarantined, validRecords } = log.stats().recovery;
      const rest = bytes.subarray(HEADER_BYTES + frameBytes(kept));
      const stray = rest.subarray(0, rest.findLastIndex((byte) => byte !== 0) + 1);
      expect([validRecords, bytesCut]).toEqual([kept.length, stray.length]);
      expect(concat(quarantined.map((name) => machine.disk.get(name)))).toEqual(stray);
      await appendEach(log, ["new"]);
      machine.powerCut();
      expect(await contentsOf(await machine.open())).toEqual([...kept, "new"]);
    }
  }
});

test.each(["close", "idle"])("after a %s, a flipped bit in any byte of synced data refuses to open", async (ending) => {
  const machine = simulatedMachine(SMALL);
  const log = await machine.open();
  await appendEach(log, numbered(2));
  await appendTogether(log, numbered(2));
  await (ending === "close" ? log.close() : machine.clock.advance(100));
  machine.powerCut();
  const [path] = machine.segments();
  const size = frameBytes(numbered(1));
  for (let position = 0; position < HEADER_BYTES + 4 * size; position++) {
    machine.disk.flipBit(path, position, position % 8);
    const offset = position < HEADER_BYTES ? 0 : position - ((position - HEADER_BYTES) % size);
    const message = await machine.refusal({ minSeqno: position % 2 ? 0 : log.lastSeqno });
    expect(message).toContain(`${path} at offset ${offset}:`);
    expect(message).toContain("ebbdb repair");
    machine.disk.flipBit(path, position, position % 8);
  }
});

test("damage in mid-log is not taken for the end, even if it is all zeros", async () => {
  const { disk, path, kill, refusal } = await interrupted(numbered(6, 400), []);
  kill();
  disk.set(path, disk.get(path).fill(0, HEADER_BYTES + 474, 2048));
  expect(await refusal()).toContain("a later record proves that it had been synced");
});

test("damage to the very last batch, before its boundary, looks torn and is kept aside", async () => {
  const { disk, path, start, kill, open } = await interrupted(["first", "acknowledged"], []);
  kill();
  disk.flipBit(path, start - 1, 7);
  const log = await open();
  expect(await contentsOf(log)).toEqual(["first"]);
  expect(log.stats().recovery).toMatchObject({ invalidRecords: 1, bytesCut: frameBytes(["acknowledged"]) });
});

test("of two appends that reach the disk out of order, the later is cut and never comes back", async () => {
  const { powerCut, open } = await interrupted(["synced"], numbered(2, 1200));
  powerCut(({ position }) => position !== 512);
  const log = await open();
  expect(await contentsOf(log)).toEqual(["synced"]);
  expect(log.stats().recovery.invalidRecords).toBe(2);
  // As long as the record that was lost, so the stranded one would follow it with the right seqno and offset.
  const [replacement] = numbered(1, 1200, "other");
  await appendEach(log, [replacement]);
  powerCut(() => false);
  expect(await contentsOf(await open())).toEqual(["synced", replacement]);
});

test("a torn tail does not look like corruption after a second crash, wherever that falls", async () => {
  for (let seed = 0; seed < 240; seed++) {
    const { disk, powerCut, open } = await interrupted(["synced"], numbered(3, 700), seed);
    powerCut(({ position }) => position !== 1024);
    disk.inject(crashAfter(seed % 40));
    await Promise.race([disk.died, open().then((log) => appendEach(log, numbered(3, 100, "new")))]);
    powerCut();
    const kept = ["synced", numbered(3, 700)[0], ...numbered(3, 100, "new")];
    const contents = await contentsOf(await open());
    expect([seed, contents]).toEqual([seed, kept.slice(0, Math.max(contents.length, 2))]);
    expect(disk.paths("/db/quarantine").some((path) => path.endsWith(".torn"))).toBe(true);
  }
});

test("a last batch that is misread twice is never cut", async () => {
  const last = "acknowledged".repeat(200);
  const outcomes = new Set();
  for (let seed = 1; seed <= 20; seed++) {
    const { disk, kill, open } = await interrupted(["first", last], [], seed);
    kill();
    let flips = 2;
    const stop = disk.inject(({ kind, position }) => ({ flip: kind === "read" && position > 0 && flips-- > 0 }));
    outcomes.add(
      await open().then(
        () => "opened",
        ({ code }) => code,
      ),
    );
    stop();
    kill();
    expect(await contentsOf(await open())).toEqual(["first", last]);
  }
  expect(outcomes).toContain("unavailable");
});

test("records that were readable but not synced at a kill are made durable before they are served", async () => {
  const { kill, powerCut, open } = await interrupted(["synced"], ["only cached"]);
  kill();
  expect(await contentsOf(await open())).toEqual(["synced", "only cached"]);
  powerCut(() => false);
  expect(await contentsOf(await open())).toEqual(["synced", "only cached"]);
});

test("a new segment's name is durable before a record in it is acknowledged", async () => {
  const { open, powerCut, segments } = simulatedMachine(SMALL);
  for (let count = 1; count <= 4; count++) {
    await appendEach(await open(), numbered(count, 3000).slice(-1));
    powerCut(() => false);
    expect(segments()).toHaveLength(count);
  }
  expect(await contentsOf(await open())).toEqual(numbered(4, 3000));
});

test("a user's bytes that copy whole frames are not taken for proof", async () => {
  const donor = await closedLog();
  const { disk, path, open, kill } = await interrupted([], []);
  kill();
  await (await open()).append(entryOf(donor.disk.get(donor.segments()[0]).subarray(0, 3000))).durable;
  kill();
  disk.flipBit(path, HEADER_BYTES + 10);
  expect((await open()).stats().recovery).toMatchObject({ validRecords: 0, invalidRecords: 1 });
});

test("damage in a sealed segment refuses to open, and so does a sealed segment cut short", async () => {
  const { disk, segments, refusal } = await closedLog();
  const path = segments()[1];
  const whole = disk.get(path);
  disk.flipBit(path, 3800);
  expect(await refusal()).toContain(path);
  disk.set(path, whole.subarray(0, HEADER_BYTES + 474));
  expect(await refusal()).toContain(`${path} at offset ${HEADER_BYTES + 474}`);
});

test("segments before the store's position are not scanned at open, and report damage when read", async () => {
  const { disk, segments, open, lastSeqno } = await closedLog();
  disk.flipBit(segments()[0], 1000);
  const log = await open({ minSeqno: lastSeqno });
  expect(log.stats().recovery.validRecords).toBeLessThan(10);
  await expect(contentsOf(log)).rejects.toMatchObject({
    code: "corrupt",
    message: expect.stringContaining(segments()[0]),
  });
});

test("a missing segment refuses to open: the first, a middle one, the last, or all", async () => {
  for (const [pick, problem] of [
    [(paths) => [paths[0]], "a segment is missing"],
    [(paths) => [paths[1]], "a segment between them is missing"],
    [(paths) => [paths.at(-1)], "the one after it is missing"],
    [(paths) => paths, "every segment is missing"],
  ]) {
    const { disk, segments, refusal, databaseId } = await closedLog();
    for (const path of pick(segments())) disk.set(path, undefined);
    expect(await refusal({ databaseId, minSeqno: 0 })).toContain(problem);
  }
});

test("swapped segments refuse to open", async () => {
  const { disk, segments, refusal } = await closedLog();
  const [, second, third] = segments();
  const bytes = disk.get(second);
  disk.set(second, disk.get(third));
  disk.set(third, bytes);
  expect(await refusal()).toContain("renamed or swapped");
});

test("a foreign segment, or a whole foreign log, refuses to open", async () => {
  const [{ disk, segments, refusal }, other] = [await closedLog(1), await closedLog(2)];
  expect(await refusal({ databaseId: other.databaseId })).toContain(`and the store to ${other.databaseId}`);
  disk.set(segments()[1], other.disk.get(segments()[1]));
  expect(await refusal()).toContain(`belongs to database ${other.databaseId}`);
});

test("a store newer than its log refuses to open, before a torn tail is cut", async () => {
  const { powerCut, refusal } = await interrupted(["a", "b"], numbered(1, 1200));
  powerCut(({ position }) => position !== 512);
  expect(await refusal({ minSeqno: 3 })).toContain("the log ends at record 2, but the store is newer, at record 3");
});

test("a bad header never resets a file", async () => {
  for (const damage of [(bytes) => bytes.fill(0, 0, 512), (bytes) => bytes.subarray(0, 40), () => new Uint8Array(0)]) {
    const { disk, segments, refusal } = await closedLog();
    const path = segments().at(-1);
    disk.set(path, damage(disk.get(path)));
    expect(await refusal()).toContain(path);
  }
});

test("a newer format version or an unknown type stops the open and says to upgrade", async () => {
  const { disk, path, start, kill, refusal } = await interrupted(["a"], []);
  kill();
  const bytes = disk.get(path).subarray(0, start);
  const record = { seqno: 2, stamp: { physicalMs: 1, logical: 0, node: 0 }, type: 99, body: new Uint8Array(1) };
  disk.set(path, concat([bytes, encodeFrames(core, [record], { salt: headerFields(bytes).salt, offset: start })]));
  expect(await refusal({}, "unsupported_format")).toMatch(/record 2.*unknown type.*upgrade ebbdb/);

  viewOf(bytes).setUint32(8, 2, true);
  viewOf(bytes).setUint32(92, crc32c(core, bytes.subarray(0, 92)), true);
  disk.set(path, bytes);
  expect(await refusal({}, "unsupported_format")).toMatch(/format version 2.*upgrade ebbdb/);
});

test("stamps never go back across a restart, even when the last segment is empty and the rest are gone", async () => {
  const { disk, clock, open, segments, powerCut } = simulatedMachine(SMALL);
  const log = await open();
  const before = await log.append(entryOf("x".repeat(3000))).durable;
  await appendEach(log, numbered(1, 3000));
  powerCut();
  disk.set(segments()[1], disk.get(segments()[1]).subarray(0, HEADER_BYTES));
  disk.set(segments()[0], undefined);
  clock.jump(-3_600_000);
  const after = await (await open()).append(entryOf("after")).durable;
  expect(compareStamps(before.stamp, after.stamp)).toBeLessThan(0);
});
