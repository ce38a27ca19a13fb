import { expect, test } from "bun:test";
import { JournalFollower } from "../../src/log/journal-follower.ts";
import { heldSyncs } from "../support/simulated-faults.ts";
import { appendEach, appendTogether, contentsOf, numbered, simulatedMachine } from "./journal-fixture.ts";

const SMALL = { segmentSizeBytes: 4096, keepSegments: 0 };

test("a follower sees no record before it is durable, and every record once the writer is idle", async () => {
  const { disk, clock, open, location } = simulatedMachine(SMALL);
  const log = await open();
  const follower = await JournalFollower.open(location());
  await appendEach(log, ["synced"]);
  const hold = heldSyncs();
  const stopHolding = disk.inject(hold);
  appendTogether(log, ["written"]);
  await clock.advance(1000);
  expect(await contentsOf(follower)).toEqual(["synced"]);
  stopHolding();
  hold.release();
  await clock.advance(100);
  expect(await contentsOf(follower)).toEqual(["synced", "written"]);
});

test("a follower finds new segments, and is told when its next record has been removed", async () => {
  const { clock, open, location } = simulatedMachine(SMALL);
  const log = await open();
  const follower = await JournalFollower.open(location());
  await appendEach(log, numbered(6, 3000));
  await clock.advance(100);
  expect(await contentsOf(follower)).toEqual(numbered(6, 3000));
  await log.release(4);
  await expect(follower.read(1, 1)).rejects.toMatchObject({
    code: "expired",
    message: expect.stringContaining("record 5"),
  });
});

test("a follower reports damage instead of waiting at it, and changes nothing", async () => {
  const { disk, open, location, segments } = simulatedMachine(SMALL);
  await appendEach(await open(), numbered(5, 400));
  disk.flipBit(segments()[0], 1200);
  const before = disk.snapshot();
  await expect(JournalFollower.open(location()).then(contentsOf)).rejects.toMatchObject({ code: "corrupt" });
  expect(disk.snapshot()).toEqual(before);
});
