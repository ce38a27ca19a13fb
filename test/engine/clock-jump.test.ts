// What docs/clock.md promises. The model here knows nothing of clocks: it is given each event at its real time.

import { afterEach, expect, setSystemTime, spyOn, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createSigner, open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { DAY, expectRanked, HOUR, MINUTE, Model, measuresOf } from "../support/model.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { runCommand } from "../support/server.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";

const START = Date.UTC(2026, 5, 10, 14, 30);
const YEAR = 365 * DAY;
const RETENTION = { archive: false, rawEventDays: 3, hourlyRollupDays: 5, dailyRollupDays: 20 };
const ENTITIES = ["a", "b", "c", "stray"];
const iso = (time) => new Date(time).toISOString();

afterEach(() => setSystemTime());

/** A database with 40 days of events, whose clock can be put wrong while real time goes on. */
async function withHistory(options = {}) {
  const folder = newFolder();
  const clock = new SimulatedClock(START);
  const start = () => openLocal(folder.path, { clock, warn: (message) => trial.warnings.push(message), ...options });
  let errorMs = 0;
  const trial = {
    clock,
    path: folder.path,
    model: new Model(options),
    warnings: [],
    realMs: () => clock.now() - errorMs,
    setError(ms) {
      clock.jump(ms - errorMs);
      errorMs = ms;
    },
    async record(...events) {
      const views = events.map((event) => ({ signal: "view", ...event }));
      expect(await trial.db.record(views)).toMatchObject(trial.model.record(views, trial.realMs()));
    },
    async restart(how) {
      await trial.db[how]();
      trial.db = await start();
    },
    async expectWhole() {
      const { db, model } = trial;
      for (const by of measuresOf("view")) {
        const { results, at } = await db.top({ by });
        expect(at).toBe(iso(trial.realMs()));
        expectRanked(results, model.values("item", by, trial.realMs()), { label: by });
      }
      for (const entity of ENTITIES) {
        expect((await db.events({ entity, limit: 1000 })).events).toEqual(model.rawEvents("item", entity));
        for (const grain of ["hour", "day"]) {
          expect((await db.history({ entity, grain })).buckets).toEqual(model.history("item", entity, grain));
        }
      }
    },
    async [Symbol.asyncDispose]() {
      await trial.db.close();
      folder[Symbol.dispose]();
    },
  };
  trial.db = await start();
  const random = seededRandom(3);
  const past = () => ({
    entity: random.pick(["a", "b", "c"]),
    time: START - Math.floor(40 * DAY * random.next() ** 4),
  });
  await trial.record(...Array.from({ length: 300 }, past));
  await trial.db.compact();
  return trial;
}

test.each([
  ["with retention", RETENTION, undefined],
  ["with retention and crashes", RETENTION, "stop"],
  ["with retention and restarts", RETENTION, "close"],
  ["with the default settings", {}, undefined],
])(
  "events recorded a year ahead destroy nothing, and count at their real time afterwards: %s",
  async (_, options, how) => {
    await using trial = await withHistory(options);
    await trial.expectWhole();
    trial.setError(YEAR);
    await trial.record({ entity: "a" }, { entity: "stray", weight: 3 }, { entity: "b", time: START - MINUTE });
    expect((await trial.db.top({ by: "view.count.30d" })).results.map(({ entity }) => entity)).toEqual(["a", "stray"]);
    if (how) await trial.restart(how);
    await trial.db.compact();
    trial.clock.jump(10 * MINUTE);
    trial.setError(0);
    if (how) await trial.restart(how);
    await trial.expectWhole();
    await trial.record({ entity: "a", weight: 2 }, { entity: "stray" });
    if (how) await trial.restart(how);
    await trial.expectWhole();
    await trial.db.compact();
    await trial.expectWhole();
    // The wrong time comes true at last, and finds nothing waiting for it.
    trial.clock.jump(YEAR);
    await trial.expectWhole();
  },
);

test("six days of traffic on a wrong clock, just after a real pause, end up at their real times", async () => {
  await using trial = await withHistory();
  trial.clock.jump(60 * DAY);
  await trial.record({ entity: "a" }, { entity: "b" });
  trial.setError(3 * YEAR);
  for (let hour = 0; hour < 6 * 24; hour += 7) {
    await trial.record({ entity: ENTITIES[hour % 4], weight: hour });
    if (hour === 70) await trial.db.compact();
    trial.clock.jump(7 * HOUR);
  }
  trial.setError(0);
  await trial.expectWhole();
});

test.each([
  [[365, 30, 0]],
  [[40, 21, 0]],
  [[3650, 400, 40, 0]],
  [[365, 730, 0]],
  [[365, 730, 365, 0]],
  [[365, 372, 0]],
  [[3, 365, 0]],
  [[30, 365, 0]],
])("a clock that is %p days ahead in turn leaves every event at its real time", async (errors) => {
  await using trial = await withHistory(RETENTION);
  for (const [step, days] of errors.entries()) {
    trial.setError(days * DAY);
    // The slots of `b` and `stray` are not read again until the end, and must then take every correction at once.
    await trial.record({ entity: "a" }, ...(step === 0 ? [{ entity: "b" }, { entity: "stray" }] : []));
    await trial.restart("close");
  }
  await trial.expectWhole();
});

test.each([
  [3, 1],
  [30, 36],
  [300, 1],
])("after a real pause of %i days, a clock that is briefly %i days behind moves nothing", async (pause, behind) => {
  await using trial = await withHistory();
  trial.clock.jump(pause * DAY);
  for (let day = 0; day < 6; day++) {
    trial.clock.jump(DAY);
    await trial.record({ entity: "a" });
  }
  trial.setError(-behind * DAY);
  await trial.db.entities.put({ entity: "a", metadata: {} });
  trial.setError(0);
  await trial.expectWhole();
});

test("a cursor from before a correction has expired", async () => {
  await using trial = await withHistory();
  trial.setError(YEAR);
  await trial.record({ entity: "stray" });
  const query = { by: "view.score.24h", limit: 1 };
  const { next: cursor } = await trial.db.top(query);
  trial.setError(0);
  await expect(trial.db.top({ ...query, cursor })).rejects.toMatchObject({ code: "expired" });
  expect((await trial.db.top({ ...query, cursor: (await trial.db.top(query)).next })).results).toHaveLength(1);
});

test("a clock that is wrong from the first write after a real pause is corrected, across another pause", async () => {
  await using trial = await withHistory();
  trial.clock.jump(60 * DAY);
  trial.setError(20 * DAY);
  await trial.record({ entity: "a" }, { entity: "stray" });
  trial.clock.jump(3 * DAY);
  await trial.record({ entity: "a" });
  trial.setError(0);
  await trial.expectWhole();
});

test("a jump warns, and holds retention until the new time has lasted a week", async () => {
  await using trial = await withHistory(RETENTION);
  const history = async () => (await trial.db.history({ entity: "c", grain: "day" })).buckets;
  const before = await history();
  trial.clock.jump(YEAR);
  await trial.record({ entity: "a" });
  expect(trial.warnings).toEqual([expect.stringContaining("the clock has jumped 365 days")]);
  const jumps = [{ fromMs: START, toMs: START + YEAR, remainingMs: 7 * DAY }];
  expect(trial.db.stats().shards[0].clock).toEqual({ jumps, corrections: 0 });
  for (let hours = 0; hours < 7 * 24; hours += 12) {
    await trial.db.compact();
    expect(await history()).toEqual(before);
    trial.clock.jump(12 * HOUR);
  }
  await trial.db.compact();
  expect([before.length > 10, await history(), trial.db.stats().shards[0].clock.jumps]).toEqual([true, [], []]);
  await trial.expectWhole();
});

test("days in which the database runs idle are no jump", async () => {
  await using trial = await withHistory({ ...RETENTION, checkpointIntervalMs: 6 * HOUR });
  for (let hours = 0; hours < 5 * 24; hours += 6) {
    await trial.clock.advance(6 * HOUR);
    await trial.db.checkpoint();
  }
  await trial.record({ entity: "a" });
  expect(trial.warnings).toEqual([]);
  await trial.expectWhole();
});

test("a store that is rebuilt from the log makes the same corrections", async () => {
  await using trial = await withHistory(RETENTION);
  trial.setError(YEAR);
  await trial.record({ entity: "a" });
  trial.setError(0);
  await trial.db.schema();
  await trial.db.close();
  writeFileSync(join(trial.path, "store.db"), "no longer a database");
  expect(await runCommand(["repair", "--dir", trial.path, "--yes"])).toMatchObject({ code: 0 });
  await trial.restart("close");
  await trial.expectWhole();
});

test("a clock that falls a year behind moves nothing, and is reported", async () => {
  await using trial = await withHistory(RETENTION);
  trial.setError(-YEAR);
  await trial.db.entities.put({ entity: "a", metadata: {} });
  await trial.db.compact();
  expect((await trial.db.top({ by: "view.count.1h" })).at).toBe(iso(trial.model.newest("view")));
  expect(trial.warnings).toEqual([expect.stringContaining("the clock is 365 days behind")]);
  trial.setError(0);
  await trial.expectWhole();
});

test("an id is remembered for one window across a correction, and no longer", async () => {
  await using trial = await withHistory();
  trial.setError(YEAR);
  await trial.record({ entity: "a", id: "once" });
  trial.setError(0);
  for (const minutes of [4, 6, 4]) {
    await trial.record({ entity: "a", id: "once" });
    trial.clock.jump(minutes * MINUTE);
  }
  expect(trial.model.events.filter(({ id }) => id === "once")).toHaveLength(2);
});

test("an entity that is deleted a year ahead is not left unpurged for a year", async () => {
  await using trial = await withHistory({ purgeDelayMs: DAY });
  const holdsUser = () => readFileSync(join(trial.path, "store.db")).includes("its-user");
  await trial.record({ entity: "stray", user: "its-user" });
  await trial.db.compact();
  trial.setError(YEAR);
  await trial.db.entities.delete({ entity: "stray" });
  await trial.restart("close");
  expect(holdsUser()).toBe(true);
  trial.setError(0);
  await trial.db.schema();
  await trial.db.checkpoint();
  for (let ticks = 0; ticks < 4; ticks++) await trial.clock.advance(30_000).then(() => trial.db.checkpoint());
  await trial.restart("close");
  expect(holdsUser()).toBe(false);
});

test("claims and rules get their real commit times, whether written before or after the clock is set right", async () => {
  using folder = newFolder();
  using warn = spyOn(console, "warn").mockImplementation(() => {});
  setSystemTime(START);
  await using db = await open(folder.path);
  const signer = await createSigner("01".repeat(32));
  const question = { subject: "pluto", predicate: "class" };
  const hashes = [];
  for (const [minutes, errorMs, object] of [
    [0, 0, "planet"],
    [1, YEAR, "rock"],
    [2, 0, "dwarf planet"],
  ]) {
    setSystemTime(START + minutes * MINUTE + errorMs);
    hashes.push((await db.claims.assert(await signer.assertion({ ...question, object }))).hash);
    await db.claims.setTrust(signer.agent, (minutes + 1) / 4);
  }
  for (const [minutes, hash] of hashes.entries()) {
    const asOf = START + minutes * MINUTE;
    expect((await db.claims.getAssertion(hash)).committed).toBe(iso(asOf));
    expect((await db.claims.resolve({ ...question, lens: "skeptic", asOf })).candidates).toHaveLength(minutes + 1);
    expect((await db.claims.getAgent(signer.agent, { asOf })).trust).toBe((minutes + 1) / 4);
  }
  expect(warn.mock.calls.map(([line]) => JSON.parse(line).message.slice(0, 24))).toEqual([
    "the clock has jumped 365",
    "the clock has come back ",
  ]);
});

test("a scorer is right at once in a database that opens after the clock is set right", async () => {
  using folder = newFolder();
  using _warn = spyOn(console, "warn").mockImplementation(() => {});
  for (const time of [START, START + YEAR]) {
    setSystemTime(time);
    await using db = await open(folder.path);
    await db.record({ entity: time === START ? 1 : 2, signal: "view" });
  }
  setSystemTime(START + HOUR);
  await using db = await open(folder.path);
  expect([...db.scorer({ by: "view.score.1h" })(Uint32Array.of(1, 2))]).toEqual([0.5, 0.5]);
});
