import { expect, test } from "bun:test";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { byBytes, Model } from "./model.ts";

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const AT = Date.UTC(2024, 4, 3, 12, 30);
const TOLERANCE = 1e-7;
const ITEMS = Array.from({ length: 260 }, (_, index) => [`${index}`, `p:${index}`, `é\0${index}`][index % 3]);
const CREATORS = Array.from({ length: 40 }, (_, index) => (index % 2 ? `${index}` : `c${index}`));
const TOPICS = ["jazz", "rock", "folk", "7", "pop"];
const USERS = ["u1", "u2"];
const IDS = { item: ITEMS, creator: CREATORS, topic: TOPICS, user: USERS };
const MEASURES = ["score.1h", "score.24h", "score.7d", "count.1h", "count.24h", "sum.24h", "sum.all", "count.all"];
const RELATED = { creator: { kind: "creator", field: "by.id" }, topic: { kind: "topic", edge: "about" } };
const FILTERS = [
  { color: "red" },
  { color: { notIn: ["red"] } },
  { price: { gte: 10, lt: 15 } },
  { price: { gt: 2 }, color: { in: ["red", "blue", "green"] } },
  { color: { exists: false } },
  { price: { exists: true } },
];

function generators(random) {
  const { pick, below, chance } = random;
  // Cubing makes a few entities popular, so that the search has a reason to stop early.
  const skewed = (ids) => ids[Math.floor(random.next() ** 3 * ids.length)];
  const creator = () => {
    const id = pick(CREATORS);
    return /^\d/.test(id) && chance(0.5) ? Number(id) : id;
  };
  const event = () => {
    const kind = pick(["item", "item", "item", "item", "creator", "topic"]);
    const weight = chance(0.1) ? -below(6) : 1 + below(4);
    const time = AT - below(pick([1, 48]) * 3_600_000);
    return { kind, entity: skewed(IDS[kind]), signal: pick(["like", "view"]), weight, time };
  };
  const entity = (id = pick(ITEMS)) => {
    const by = chance(0.1) ? null : chance(0.15) ? [{ id: creator() }, { id: creator() }] : { id: creator() };
    const metadata = { by, price: below(50), color: chance(0.2) ? null : pick(["red", "blue", "green"]) };
    return { kind: "item", entity: id, metadata };
  };
  const edge = () => {
    if (chance(0.5)) {
      return { kind: "item", entity: pick(ITEMS), type: "about", targetKind: "topic", target: pick(TOPICS), weight: 1 };
    }
    const targetKind = pick(["item", "item", "creator", "creator", "creator", "topic"]);
    const type = chance(0.1) ? "blocks" : "follows";
    return { kind: "user", entity: pick(USERS), type, targetKind, target: pick(IDS[targetKind]), weight: below(8) - 2 };
  };
  const measure = () => `${pick(["like", "view"])}.${pick(MEASURES)}`;
  const via = () => pick([undefined, undefined, "creator", "topic"]);
  const term = () => ({
    ...pick([
      { measure: measure() },
      { measure: measure() },
      { edge: "follows" },
      { ratio: { of: measure(), to: measure(), prior: pick([0, 0.25, -1]), smoothing: pick([1, 8]) } },
    ]),
    via: via(),
    scale: chance(0.2) ? "log" : undefined,
    weight: pick([undefined, 2, 0.5, 5, -1, 0]),
  });
  const profile = () => ({
    related: RELATED,
    terms: Array.from({ length: 1 + below(3) }, term),
    filter: chance(0.3) ? pick(FILTERS) : undefined,
    exclude: chance(0.3) ? [{ edge: "blocks", via: via() }] : undefined,
    cap: chance(0.3) ? { via: pick(["creator", "topic"]), max: 1 + below(2) } : undefined,
    maxCandidates: chance(0.25) ? 10 : undefined,
  });
  return { event, entity, edge, measure, profile };
}

/** Sums that differ only by rounding may come in either order, so each step is checked for being a best one. */
function expectPage({ results, exact = true }, eligible, { cap }, limit) {
  const left = new Map(eligible.map((entry) => [entry.entity, entry]));
  const used = [];
  const fits = ({ groups }) => groups.every((group) => used.filter((other) => other === group).length < cap.max);
  for (const [index, { entity, value, terms }] of results.entries()) {
    const expected = left.get(entity);
    expect(expected && fits(expected), `${entity} may be on the page`).toBe(true);
    expect(Math.abs(value - expected.value)).toBeLessThan(TOLERANCE);
    for (const [term, part] of (terms ?? []).entries()) expect(part.value).toBeCloseTo(expected.parts[term], 6);
    if (exact) expect(value).toBeGreaterThan([...left.values()].find(fits).value - TOLERANCE);
    const before = results[index - 1];
    if (before) expect(value).toBeLessThanOrEqual(before.value);
    if (before?.value === value && value !== 0 && Number.isInteger(value))
      expect(byBytes(before.entity, entity)).toBe(-1);
    left.delete(entity);
    used.push(...expected.groups);
  }
  expect(results.length).toBeLessThanOrEqual(limit);
  if (exact && results.length < limit) expect([...left.values()].filter(fits)).toEqual([]);
  return [...left.values()];
}

async function mutate(db, model, random, make, count) {
  const events = Array.from({ length: count * 4 }, make.event);
  model.record(events);
  const writes = [db.record(events)];
  const both = (method, argument) => {
    model[method](argument);
    writes.push(db.entities[method](argument));
  };
  await writes[0];
  for (let step = 0; step < count; step++) {
    const kind = random.pick(["item", "item", "item", "creator", "creator", "topic", "user"]);
    if (random.chance(0.03)) both("delete", { kind, entity: random.pick(IDS[kind]) });
    else if (random.chance(0.5)) both("put", make.entity());
    else both(random.chance(0.8) ? "putEdge" : "deleteEdge", make.edge());
  }
  await Promise.all(writes);
}

test.each([0, 1])(
  `rank and top match brute force through writes and restarts (SEED=${SEED}, run %d)`,
  async (run) => {
    const random = seededRandom(SEED + run);
    const make = generators(random);
    const options = run % 2 ? { maxHot: 50, entityCacheBytes: 2000 } : {};
    using directory = newFolder();
    let db = await open(directory.path, options);
    const model = new Model();
    try {
      await mutate(db, model, random, make, 500);
      for (let round = 0; round < 40; round++) {
        if (random.chance(0.1)) {
          await db.close();
          db = await open(directory.path, options);
        }
        const by = random.chance(0.25) ? make.measure() : undefined;
        const profile = by ? { terms: [{ measure: by }] } : make.profile();
        if (!by) await db.defineProfile("feed", profile);
        const query = {
          ...(by ? { by } : { profile: "feed" }),
          at: AT,
          user: random.pick([...USERS, undefined]),
          filter: random.chance(by ? 0.7 : 0.2) ? random.pick(FILTERS) : undefined,
          exclude: random.chance(0.3) ? ITEMS.filter(() => random.chance(0.2)) : undefined,
          limit: random.pick([1, 3, 10, 60]),
          explain: random.chance(0.3),
        };
        const ranking = { ...query, candidates: Array.from({ length: 40 }, () => random.pick([...ITEMS, "unseen"])) };
        expectPage(await db.rank(ranking), model.eligible(profile, ranking), profile, query.limit);

        // A list by measure alone goes on from a place. Any other gives the best of what it has not served.
        const remembers = !by || query.filter;
        const served = new Set();
        for (let pages = 0, cursor = undefined; pages < 4 && cursor !== null; pages++) {
          const page = await db.top({ ...query, cursor });
          const eligible = model.eligible(profile, query, ITEMS).filter(({ entity }) => !served.has(entity));
          const left = expectPage(page, eligible, profile, query.limit);
          if (profile.maxCandidates === undefined) expect(page.exact).toBe(remembers ? true : undefined);
          if (page.exact !== false) expect(page.next !== null).toBe(left.length > 0);
          for (const { entity } of page.results) served.add(entity);
          cursor = page.next;
          if (remembers && random.chance(0.5)) await mutate(db, model, random, make, 10);
        }
      }
    } finally {
      await db.close();
    }
  },
  60_000,
);

const range = (length) => [...Array(length).keys()];
const best = async (db, user) => {
  const { results, exact } = await db.top({ profile: "feed", user, limit: 1 });
  return [results[0].entity, exact];
};

test("a negative weight lifts an entity from the very end of a list", async () => {
  await using db = await open(":memory:");
  await db.record(range(300).map((entity) => ({ entity, signal: "view", weight: 300 - entity })));
  await db.record(range(300).map((entity) => ({ entity, signal: "like", weight: entity === 299 ? -1000 : 1 })));
  await db.defineProfile("feed", { terms: [{ measure: "view.sum.all" }, { measure: "like.sum.all", weight: -1 }] });
  expect(await best(db)).toEqual(["299", true]);
});

test.each([200, 1200])("the lightest of a user's %d edges is found if it wins", async (edges) => {
  await using db = await open(":memory:");
  await db.record(range(1500).map((entity) => ({ entity, signal: "view", weight: 1500 - entity })));
  const save = (target) =>
    db.entities.putEdge({ kind: "user", entity: "u", type: "saves", target, weight: 5000 + target / 2 });
  await Promise.all(range(edges).map((index) => save(250 + index)));
  await db.defineProfile("feed", { terms: [{ measure: "view.sum.all" }, { edge: "saves" }] });
  expect(await best(db, "u")).toEqual(["250", true]);
});
