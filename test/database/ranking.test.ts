import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { open } from "../../src/index.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const TIME = Date.UTC(2024, 0, 1, 12);
const MINUTE = 60_000;
const ids = ({ results }) => results.map(({ entity }) => entity);
const range = (length) => [...Array(length).keys()];

describe("on a small database", () => {
  let db = null;
  beforeAll(async () => {
    db = await open(":memory:");
    const weights = { 9: 2, 10: 2, best: 7, worst: -3 };
    await db.record(
      Object.entries(weights).map(([entity, weight]) => ({ entity, signal: "like", weight, time: TIME })),
    );
    await db.defineProfile("feed", { terms: [{ measure: "like.sum.all" }] });
    await db.defineProfile("mixed", { terms: [{ measure: "like.score.1h" }, { measure: "view.score.1h" }] });
  });
  afterAll(() => db.close());

  test.each([{ by: "like.sum.all" }, { profile: "feed" }])(
    "%j ranks each candidate once, with ties by bytes",
    async (how) => {
      const { results } = await db.rank({ ...how, candidates: [9, "worst", "unseen", "9", 10, "best"] });
      expect(results.map(({ entity, value }) => `${entity}=${value}`)).toEqual([
        "best=7",
        "10=2",
        "9=2",
        "unseen=0",
        "worst=-3",
      ]);
      expect((await db.rank({ ...how, candidates: [] })).results).toEqual([]);
      expect(ids(await db.top(how))).toEqual(["best", "10", "9", "worst"]);
    },
  );

  test.each([{ by: "like.score.1h" }, { by: "like.score.1h", filter: { a: { exists: false } } }, { profile: "mixed" }])(
    "%j keeps the true order after every score has underflowed",
    async (how) => {
      const page = await db.top({ ...how, at: "2060-01-01T00:00:00Z" });
      expect(ids(page)).toEqual(["best", "10", "9", "worst"]);
      expect(page.results.every(({ value }) => value === 0)).toBe(true);
    },
  );

  test.each([{ by: "like.sum.all" }, { profile: "feed" }])(
    "%j settles at, and carries it in the cursor",
    async (how) => {
      expect((await db.top({ ...how, at: TIME - 5 * MINUTE })).at).toBe("2024-01-01T12:00:00.000Z");
      await expect(db.top({ ...how, at: TIME - 5 * MINUTE - 1 })).rejects.toThrow(/^at: .*history/);
      const first = await db.top({ ...how, at: "2024-01-01T13:00:00Z", limit: 1 });
      expect((await db.top({ ...how, cursor: first.next })).at).toBe(first.at);
    },
  );

  test("explain gives shares whose magnitudes add up to 1", async () => {
    const terms = [
      { measure: "like.sum.all" },
      { name: "tax", measure: "like.count.all", weight: -3 },
      { edge: "saves" },
    ];
    await db.defineProfile("taxed", { terms });
    expect((await db.rank({ profile: "taxed", candidates: ["best"], explain: true })).results).toEqual([
      {
        entity: "best",
        value: 4,
        terms: [
          { name: "like.sum.all", input: 7, value: 7, share: 0.7 },
          { name: "tax", input: 1, value: -3, share: -0.3 },
          { name: "saves", input: 0, value: 0, share: 0 },
        ],
      },
    ]);
  });

  const by = "like.sum.all";
  test.each([
    ["request", null],
    ["by", {}],
    ["by", { by: 5 }],
    ["by", { by: "like.sum" }],
    ["profile", { by, profile: "feed" }],
    ["profile", { profile: "fed" }],
    ["kind", { profile: "feed", kind: "user" }],
    ["kind", { by, kind: "User" }],
    ["limt", { by, limt: 3 }],
    ["limit", { by, limit: 0 }],
    ["limit", { by, limit: 10_001 }],
    ["at", { by, at: 1766102400 }],
    ["user", { profile: "feed", user: 1.5 }],
    ["explain", { by, explain: "yes" }],
    ["exclude", { by, exclude: "best" }],
    ["exclude[1]", { by, exclude: ["best", ""] }],
    ["filter", { by, filter: [] }],
    ["filter.a", { by, filter: { a: ["x"] } }],
    ["filter.a", { by, filter: { a: undefined } }],
    ["filter.a", { by, filter: { a: {} } }],
    ["filter.a.lt", { by, filter: { a: { gt: 1, lt: "z" } } }],
    ["filter.a.in[0]", { by, filter: { a: { in: [null] } } }],
  ])("a bad %s is refused: %j", async (field, query) => {
    await expect(db.top(query)).rejects.toMatchObject({ field });
    await expect(db.rank(query && { ...query, candidates: [] })).rejects.toMatchObject({ field });
  });

  test("a bad candidate is refused with its index", async () => {
    for (const how of [{ by }, { profile: "feed" }]) {
      await expect(db.rank({ ...how, candidates: [1, {}] })).rejects.toMatchObject({ field: "candidates[1]" });
      await expect(db.rank(how)).rejects.toMatchObject({ field: "candidates" });
    }
  });

  test("a cursor works only for its own list", async () => {
    const lists = [{ by }, { by: "like.count.all" }, { profile: "feed" }, { profile: "mixed" }];
    for (const list of lists) {
      const { next } = await db.top({ ...list, limit: 1 });
      const foreign = lists.filter((other) => other !== list).map((other) => ({ ...other, cursor: next }));
      const damaged = [next.slice(0, -3), "", "!", 7].map((cursor) => ({ ...list, cursor }));
      for (const query of [...foreign, ...damaged])
        await expect(db.top(query)).rejects.toMatchObject({ field: "cursor" });
    }
  });
});

describe.each([
  ["columns", {}],
  ["stored rows", { feedMemoryBytes: 0 }],
])("from the %s of 12,000 items, where a lower ID has more likes", (source, options) => {
  let db = null;
  const related = { creator: { kind: "creator", field: "creator" } };
  beforeAll(async () => {
    db = await open(":memory:", options);
    for (let start = 0; start < 12_000; start += 1000) {
      const batch = range(1000).map((offset) => start + offset);
      await db.record(batch.map((entity) => ({ entity, signal: "like", weight: 12_000 - entity, time: TIME })));
      await db.record(batch.map((entity) => ({ entity, signal: "view", weight: 20_000, time: TIME })));
      const metadata = (entity) => ({
        number: entity,
        even: entity % 2 === 0,
        creator: entity < 3000 ? "big" : entity,
      });
      await Promise.all(batch.map((entity) => db.entities.put({ entity, metadata: metadata(entity) })));
    }
    await db.defineProfile("sum", { terms: [{ measure: "like.sum.all" }, { measure: "view.count.all" }] });
    await db.defineProfile("ratio", { terms: [{ ratio: { of: "like.sum.all", to: "view.sum.all" } }] });
  }, 60_000);
  afterAll(() => db.close());

  const metadataReads = () => {
    const { cacheHits, cacheMisses } = db.stats().shards[0].entities.item;
    return cacheHits + cacheMisses;
  };

  test.each([{ by: "like.sum.all" }, { profile: "ratio" }])(
    "%j finds the very last items through the index",
    async (how) => {
      const before = metadataReads();
      const page = await db.top({ ...how, filter: { even: true, number: { gte: 11_995 } } });
      expect([ids(page), page.exact, page.next]).toEqual([["11996", "11998"], true, null]);
      expect(metadataReads() - before).toBeLessThan(100);
    },
  );

  test("a filter that no index serves still fills its page", async () => {
    const page = await db.top({ by: "like.sum.all", filter: { creator: { notIn: ["big"] } }, limit: 2 });
    expect([ids(page), page.exact]).toEqual([["3000", "3001"], true]);
  });

  test("a sum of measures is proved exact without reading far", async () => {
    const before = metadataReads();
    const page = await db.top({ profile: "sum", filter: { even: false }, limit: 3 });
    expect([ids(page), page.exact]).toEqual([["1", "3", "5"], true]);
    expect(metadataReads() - before).toBeLessThan(200);
  });

  test("only a search of stored rows runs out of candidates, says so, and is exact with a larger budget", async () => {
    const terms = [{ measure: "like.sum.all", weight: -1 }];
    await db.defineProfile("least", { terms });
    expect((await db.top({ profile: "least", limit: 1 })).exact).toBe(source === "columns");
    await db.defineProfile("least", { terms, maxCandidates: 20_000 });
    expect(await db.top({ profile: "least", limit: 1 })).toMatchObject({ results: [{ entity: "11999" }], exact: true });
  });

  test("a cap reads past a creator who fills the top, whose other items lead the next page", async () => {
    await db.defineProfile("varied", {
      related,
      terms: [{ measure: "like.sum.all" }],
      cap: { via: "creator", max: 2 },
    });
    const first = await db.top({ profile: "varied", limit: 4 });
    expect([ids(first), first.exact]).toEqual([["0", "1", "3000", "3001"], true]);
    expect(ids(await db.top({ profile: "varied", limit: 4, cursor: first.next }))).toEqual(["2", "3", "3002", "3003"]);
  });

  test("a followed creator's item is found at the bottom of every list", async () => {
    const terms = [{ measure: "like.sum.all" }, { edge: "follows", via: "creator", weight: 1e5 }];
    await db.defineProfile("following", { related, terms });
    await db.entities.putEdge({ kind: "user", entity: "u", type: "follows", targetKind: "creator", target: 11_990 });
    const page = await db.top({ profile: "following", user: "u", limit: 2 });
    expect([ids(page), page.exact]).toEqual([["11990", "0"], true]);
  });

  test("a deep search reads no stored block while events reorder the top", async () => {
    const query = { by: "view.score.24h", filter: { creator: { notIn: ["big"] } }, limit: 500 };
    const blockReads = () => db.stats().shards[0].store.namespaces.blocks.reads;
    await db.compact();
    await db.top(query);
    await db.record(range(2000).map((entity) => ({ entity, signal: "view", time: TIME })));
    const before = blockReads();
    expect((await db.top(query)).results.length).toBe(500);
    expect(blockReads()).toBe(before);
  });

  test("exclude fills a page from beyond the largest one", async () => {
    const page = await db.top({ by: "like.sum.all", exclude: range(2500), limit: 2 });
    expect(ids(page)).toEqual(["2500", "2501"]);
    expect(ids(await db.top({ by: "like.sum.all", exclude: [2502], limit: 1, cursor: page.next }))).toEqual(["2503"]);
  });

  test.each([
    [{ by: "like.sum.all", limit: 1000 }, 12_000],
    [{ profile: "sum", limit: 333 }, 1000],
  ])("%j pages to its depth with cursors that fit a URL", async (query, depth) => {
    const seen = [];
    for (let cursor = undefined; cursor !== null; ) {
      expect(cursor ?? "").toMatch(/^[\w.-]{0,7200}$/);
      const page = await db.top({ ...query, cursor });
      seen.push(...ids(page));
      cursor = page.next;
    }
    expect(seen).toEqual(range(depth).map(String));
  });
});

test.each([
  { by: "like.score.1h" },
  { by: "like.sum.1h" },
  { by: "like.count.1h" },
  { by: "like.sum.all", exclude: [1, 2, 3] },
  { by: "like.score.1h", filter: { a: { exists: false } } },
  { profile: "feed" },
])(`paging %j repeats nothing, and misses nothing untouched, while events arrive (SEED=${SEED})`, async (how) => {
  const { below } = seededRandom(SEED);
  await using db = await open(":memory:");
  await db.defineProfile("feed", { terms: [{ ratio: { of: "like.sum.all", to: "like.count.all" } }] });
  await db.record(
    range(600).map((n) => ({ entity: n % 200, signal: "like", weight: below(9), time: TIME - below(60) * MINUTE })),
  );
  const untouched = new Set(
    range(200)
      .filter((entity) => !how.exclude?.includes(entity))
      .map(String),
  );
  const seen = [];
  for (let cursor = undefined, time = TIME; cursor !== null; time += 5000) {
    const page = await db.top({ ...how, at: TIME, limit: 7, cursor });
    seen.push(...ids(page));
    cursor = page.next;
    const events = [seen[below(seen.length)], below(200)].map((entity) => ({
      entity,
      signal: "like",
      weight: below(30) - 20,
      time,
    }));
    for (const { entity } of events) untouched.delete(String(entity));
    await db.record(events);
  }
  expect(new Set(seen).size).toBe(seen.length);
  expect([...untouched].filter((entity) => !seen.includes(entity))).toEqual([]);
});
