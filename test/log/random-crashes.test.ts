import { expect, test } from "bun:test";
import { JournalFollower } from "../../src/log/journal-follower.ts";
import { crashAfter, failing, ignoring, shortTransfers, slow } from "../support/simulated-faults.ts";
import { simulatedMachine } from "./journal-fixture.ts";
import { entryOf, readAll } from "./log-conformance.ts";

const SEEDS = Number(process.env.LOG_CRASH_SEEDS ?? 100);
const LIVES = 6;
const RISKY = ["write", "sync", "truncate", "rename", "remove", "syncDirectory", "open"];
const describeRecord = ({ type, body }) => `${type} ${Buffer.from(body)}`;

/** Crashes a journal again and again. Whatever a writer, listener or follower has seen must be there ever after. */
async function crashRepeatedly(seed, sabotage) {
  const machine = simulatedMachine({ segmentSizeBytes: 4096, keepSegments: seed % 2 }, seed);
  const { disk, clock } = machine;
  const { random } = disk;
  const seen = new Map();
  const problems = [];
  let released = 0;
  let written = 0;
  const see = (record) => {
    if ((seen.get(record.seqno) ?? describeRecord(record)) !== describeRecord(record)) problems.push(record.seqno);
    seen.set(record.seqno, describeRecord(record));
  };
  const tolerate = (error) => ["unavailable", "disk_full", "expired"].includes(error.code) || problems.push(error);

  async function act(log, follower) {
    const action = random.below(10);
    if (action === 0) {
      released = Math.max(released, log.lastSeqno - random.below(20));
      await log.release(released);
    } else if (action === 1) {
      await log.saveCursor("reader", log.lastSeqno);
    } else if (action === 2) {
      for (const record of await follower.read(Math.max(log.lastSeqno - random.below(3) + 1, 1), 2000)) see(record);
    } else {
      const text = `${written++}`.padEnd(random.pick([5, 100, 700, 5000]), ".");
      see(await log.append(entryOf(text, random.pick(["immediate", "batched", "eventual"]))).durable);
    }
  }

  for (let life = 0; life < LIVES; life++) {
    if (sabotage) disk.inject(sabotage);
    if (random.chance(0.5)) {
      const stop = disk.inject(crashAfter(random.below(30)));
      await Promise.race([disk.died, machine.open()]);
      stop();
      disk.kill();
      clock.dropTimers();
    }
    const log = await machine.open({ minSeqno: released });
    for (const record of await readAll(log)) see(record);
    expect([problems, log.lastSeqno]).toEqual([[], Math.max(0, ...seen.keys())]);
    let expectedSeqno = log.lastSeqno + 1;
    log.listen((record) => (record.seqno === expectedSeqno++ ? see(record) : problems.push("gap")));
    const follower = await JournalFollower.open(machine.location());

    if (random.chance(0.5)) disk.inject(slow(clock, 3));
    if (random.chance(0.3)) disk.inject(shortTransfers(0.3));
    if (random.chance(0.5)) disk.inject(failing(RISKY, { probability: 0.03 }));
    if (random.chance(0.2)) disk.capacityBytes = disk.usedBytes + random.below(12_000);
    if (random.chance(0.2)) clock.jump(random.below(2e6) - 1e6);
    disk.inject(crashAfter(random.below(300), () => (random.chance(0.3) ? disk.kill() : disk.powerCut())));
    const { files } = disk;
    for (let step = 0; step < 50 && disk.files === files; step++) {
      for (let count = random.below(4); count > 0; count--) act(log, follower).catch(tolerate);
      await clock.advance(random.pick([0, 1, 5, 60]));
    }
    if (disk.files === files) machine.powerCut();
    machine.kill();
    disk.capacityBytes = Number.POSITIVE_INFINITY;
  }
  return seen.size;
}

test(`${SEEDS * LIVES} crashes among disk faults lose nothing that anyone has seen`, async () => {
  let records = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    records += await crashRepeatedly(seed).catch((cause) =>
      Promise.reject(new Error(`seed ${seed}: ${cause}`, { cause })),
    );
  }
  expect(records).toBeGreaterThan(SEEDS * LIVES);
}, 600_000);

test.each(["sync", "syncDirectory"])(
  "the same check fails on a disk that ignores %s",
  async (kind) => {
    const run = async () => {
      for (let seed = 0; seed < 300; seed++) await crashRepeatedly(seed, ignoring(kind));
    };
    await expect(run()).rejects.toThrow();
  },
  60_000,
);
