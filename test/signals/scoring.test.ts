import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { open } from "../../src/index.ts";
import { allPages, DAY, expectRanked, HOUR, MINUTE, Model, measuresOf } from "../support/model.ts";
import { seededRandom } from "../support/seeded-random.ts";

const NOON = Date.UTC(2025, 5, 15, 12);
const entitiesOf = ({ results }) => results.map(({ entity }) => entity);
const like = (entity, time, weight) => ({ entity, signal: "like", time, weight });

test("events give the model's answers in any order", async () => {
  const age = fc.oneof(fc.nat(2 * HOUR), fc.nat(40 * DAY));
  const event = fc.tuple(fc.nat(5), age, fc.integer({ min: -9, max: 9 }));
  const property = fc.asyncProperty(fc.array(event, { maxLength: 60, size: "max" }), async (drawn) => {
    const events = drawn.map(([entity, ageMs, weight]) => like(entity, NOON - ageMs, weight));
    const model = new Model();
    await using db = await open(":memory:");
    model.record(events, NOON);
    await db.record(events);
    for (const by of measuresOf("like")) {
      expectRanked((await db.top({ by, at: NOON })).results, model.values("item", by, NOON), { label: by });
    }
  });
  await fc.assert(property, { seed: 3, numRuns: 40 });
}, 30_000);

test("scores that have all decayed to 0 still rank by their true values, across decades", async () => {
  await using db = await open(":memory:");
  const year = (number) => Date.UTC(number, 0, 1);
  await db.record([
    like("1960", year(1960), 1e12),
    like("1999", year(1999), 1),
    like("1999 later", year(1999) + HOUR, 0.6),
    like("negative old", year(1980), -1e12),
    like("negative new", year(2010), -1e-9),
    like("zero", year(2020), 0),
  ]);
  const expected = ["1999 later", "1999", "1960", "zero", "negative old", "negative new"];
  const page = await db.top({ by: "like.score.1h" });
  expect(page.results).toEqual(expected.map((entity) => ({ entity, value: 0 })));
  expect(entitiesOf(await db.rank({ by: "like.score.1h", candidates: expected.toSorted() }))).toEqual(expected);
});

test("equal values go by the bytes of their IDs, however the weights were split", async () => {
  await using db = await open(":memory:");
  const ids = ["10", "100", "9", "A", "a", "é", "\uFFFD", "😀"];
  const time = NOON + 1234;
  await db.record(
    ids.toReversed().flatMap((id, parts) => (parts % 2 ? like(id, time, 7) : Array(7).fill(like(id, time)))),
  );
  for (const by of ["like.score.1h", "like.score.7d", "like.sum.all"]) {
    expect((await db.top({ by, at: time })).results).toEqual(ids.map((entity) => ({ entity, value: 7 })));
  }
});

test("a window is whole buckets, ending with the one that holds `at`", async () => {
  await using db = await open(":memory:");
  const at = NOON + 30 * MINUTE + 5;
  const starts = {
    "1h": NOON - 29 * MINUTE,
    "24h": NOON - 23 * HOUR,
    "7d": NOON - 167 * HOUR,
    "30d": NOON - 29.5 * DAY,
  };
  for (const [span, start] of Object.entries(starts)) {
    await db.record([like(span, start, 1), like(span, start - 1, 10), like(span, at, 100)]);
    expect((await db.rank({ by: `like.sum.${span}`, at, candidates: [span] })).results[0].value).toBe(101);
  }
});

test("a top list that negative weights and deletions drain is refilled exactly", async () => {
  await using db = await open(":memory:", { maxHot: 50 });
  await db.record(Array.from({ length: 1000 }, (_, entity) => like(entity, NOON, entity)));
  const top = async () => entitiesOf(await db.top({ by: "like.score.24h", at: NOON, limit: 3 }));
  expect(await top()).toEqual(["999", "998", "997"]);
  await db.record(Array.from({ length: 600 }, (_, index) => like(400 + index, NOON, -2000)));
  await db.entities.delete({ entity: 398 });
  expect(await top()).toEqual(["399", "397", "396"]);
});

test("a top list is exact when writes arrive while it is being built from many runs (seed 5)", async () => {
  await using db = await open(":memory:", { maxHot: 5000, checkpointSlots: 9000 });
  const [random, model] = [seededRandom(5), new Model()];
  const record = (events) => model.record(events, NOON) && db.record(events);
  for (let from = 0; from < 60_000; from += 10_000) {
    await record(Array.from({ length: 10_000 }, (_, index) => like(`p${from + index}`, NOON, random.below(1e6))));
  }
  await db.checkpoint();
  const leaders = [...model.values("item", "like.sum.all", NOON)].filter(([, { value }]) => value > 997_000);
  let built = false;
  const building = db.top({ by: "like.sum.all", at: NOON }).finally(() => {
    built = true;
  });
  let writes = 0;
  for (; !built; writes++) {
    await record([like(random.pick(leaders)[0], NOON, -5e5), like(`p${random.below(60_000)}`, NOON, 6e5)]);
    await new Promise(setImmediate);
  }
  await building;
  expect(writes).toBeGreaterThan(2);
  const { results } = await db.top({ by: "like.sum.all", at: NOON, limit: 60 });
  expectRanked(results, model.values("item", "like.sum.all", NOON), { limit: 60 });
}, 30_000);

test("paging repeats nothing while scores rise, fall and are deleted, and misses none that kept still (seed 9)", async () => {
  await using db = await open(":memory:");
  const random = seededRandom(9);
  await db.record(Array.from({ length: 6000 }, (_, entity) => like(entity, undefined, 1 + random.below(500))));
  const read = async (cursor) => {
    const moved = () => 2 * random.below(3000);
    await db.entities.delete({ entity: moved() });
    await db.record(Array.from({ length: 50 }, () => like(moved(), undefined, random.below(600) - 300)));
    return db.top({ by: "like.score.1h", limit: 200, cursor });
  };
  const served = (await allPages(read, "results")).map(({ entity }) => Number(entity));
  expect(new Set(served).size).toBe(served.length);
  expect(served.filter((entity) => entity % 2 === 1)).toHaveLength(3000);
});

test("the scorer takes every sort of array, and refuses what is no ID", async () => {
  await using db = await open(":memory:");
  await db.record([like(1, NOON, 1), like(-2, NOON, 2), like("9007199254740993", NOON, 3), like("é", NOON, 4)]);
  const score = db.scorer({ by: "like.sum.all" });
  expect([...score(Uint32Array.of(1, 5, 1))]).toEqual([1, 0, 1]);
  expect([...score(Int32Array.of(-2, 1))]).toEqual([2, 1]);
  expect([...score(BigUint64Array.of(9007199254740993n, 2n ** 64n - 1n))]).toEqual([3, 0]);
  expect([...score(["é", "1", -2])]).toEqual([4, 1, 2]);
  const out = new Float64Array(25_000);
  expect(score(new Float64Array(25_000).fill(1, 24_999), { out })).toBe(out);
  expect([out[0], out[24_999]]).toEqual([0, 1]);
  expect(() => score(Float64Array.of(1, 0.5))).toThrow("entities[1]: 0.5 is not a safe integer");
  expect(() => score([1, 2], { out: new Float64Array(1) })).toThrow("out: expected a Float64Array");
  expect(() => db.scorer({ by: "like.score.2h" })).toThrow('"like" has no half-life "2h"; it has 1h, 24h, 7d');
  expect(db.stats().shards[0].signals.hotSlots).toBe(4);
});

test("readers of later pages share one kept list, though each one's pages end somewhere else", async () => {
  await using db = await open(":memory:");
  await db.record(Array.from({ length: 5000 }, (_, entity) => like(entity, NOON, entity)));
  await db.checkpoint();
  const query = { by: "like.sum.all", at: NOON, limit: 50 };
  const readPages = async () => {
    for (let [page, cursor] = [0]; page < 8; page++) cursor = (await db.top({ ...query, cursor })).next;
    return db.stats().shards[0].store.namespaces.blocks.reads;
  };
  const reads = await readPages();
  await db.record(Array.from({ length: 300 }, (_, index) => like(4700 + index, NOON, 1000)));
  expect(await readPages()).toBe(reads);
});

test("a long ranking that outlives the database fails as closed", async () => {
  const db = await open(":memory:");
  await db.entities.put({ entity: 1, metadata: { live: true } });
  const candidates = Array.from({ length: 10_000 }, (_, entity) => entity);
  const code = db.rank({ by: "like.score.1h", candidates, filter: { live: true } }).catch((error) => error.code);
  await db.close();
  expect(await code).toBe("closed");
});

test("numeric IDs get the same bits from the scorer as from rank, through writes, deletions and time (seed 4)", async () => {
  await using db = await open(":memory:");
  const random = seededRandom(4);
  const ids = [...Array(61).keys(), 2 ** 40, 2 ** 52 - 1];
  const event = (entity) => like(entity, NOON - random.below(random.pick([HOUR, 70 * DAY])), random.next() - 0.3);
  const score = db.scorer({ by: "like.score.1h" });
  await db.record(ids.map(event));
  for (let round = 0; round < 200; round++) {
    const changed = random.pick(ids);
    if (round % 5 === 0) await db.entities.delete({ entity: changed });
    await db.record(event(changed));
    const at = NOON + random.pick([0, 1, 5 * HOUR, 60 * HOUR, 900 * HOUR]);
    const values = score(Float64Array.from(ids), { at });
    const { results } = await db.rank({ by: "like.score.1h", candidates: ids, at });
    expect(results.map(({ entity }) => values[ids.indexOf(Number(entity))])).toEqual(results.map(({ value }) => value));
  }
});
