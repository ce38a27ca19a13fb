import { afterEach, beforeEach, expect, test } from "bun:test";
import { open } from "../../src/index.ts";

let db = null;
beforeEach(async () => {
  db = await open(":memory:");
});
afterEach(() => db.close());

const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) });
const cyclic = {};
cyclic.self = cyclic;

test("an entity has its metadata and every measure", async () => {
  const time = Date.UTC(2024, 0, 1, 12);
  await db.entities.put({ entity: 42, metadata: { title: "Tea", skipped: undefined } });
  await db.record({ entity: "42", signal: "like", weight: 8, time });
  const { measures, ...rest } = await db.entities.get({ entity: "42", at: time + 2 * 3_600_000 });
  expect(rest).toEqual({ kind: "item", entity: "42", metadata: { title: "Tea" }, at: "2024-01-01T14:00:00.000Z" });
  expect(measures["like.score.1h"]).toBeCloseTo(2, 9);
  expect(measures).toMatchObject({
    "like.count.1h": 0,
    "like.sum.24h": 8,
    "like.velocity.24h": 1 / 24,
    "view.sum.all": 0,
  });
  expect(Object.keys(measures).length).toBe(5 * (3 + 5 + 5 + 4));
  expect(await db.entities.get({ entity: "042" })).toBeUndefined();
  expect(await db.entities.get({ kind: "user", entity: 42 })).toBeUndefined();
});

test("changing an object after writing or reading it changes nothing stored", async () => {
  const metadata = JSON.parse('{"tags": ["a"], "__proto__": {"x": 1}}');
  const written = db.entities.put({ entity: "p", metadata });
  metadata.tags.push("b");
  await written;
  (await db.entities.get({ entity: "p" })).metadata.tags.push("c");
  expect(JSON.stringify((await db.entities.get({ entity: "p" })).metadata)).toBe('{"tags":["a"],"__proto__":{"x":1}}');
});

test.each([
  ["metadata", "invalid_input", []],
  ["metadata", "invalid_input", undefined],
  ["metadata", "invalid_input", nested(33)],
  ["metadata", "invalid_input", cyclic],
  ["metadata", "too_large", { text: "é".repeat(33_000) }],
  ["metadata", "too_large", { list: Array(1e6).fill(0) }],
  ["metadata.a[1]", "invalid_input", { a: [1, Number.NaN] }],
  ["metadata.a[0]", "invalid_input", { a: [undefined] }],
  ["metadata.when", "invalid_input", { when: new Date() }],
  ["metadata.text", "invalid_input", { text: "\ud800" }],
])("bad metadata is refused as %s (%s)", async (field, code, metadata) => {
  await expect(db.entities.put({ entity: "p", metadata })).rejects.toMatchObject({ field, code });
  expect(await db.entities.get({ entity: "p" })).toBeUndefined();
});

test("metadata at the limits is kept, and a page of it ends early", async () => {
  const largest = { t: "x".repeat(64 * 1024 - 8) };
  await db.entities.put({ kind: "deep", entity: "p", metadata: nested(32) });
  expect((await db.entities.get({ kind: "deep", entity: "p" })).metadata).toEqual(nested(32));
  await Promise.all(Array.from({ length: 80 }, (_, entity) => db.entities.put({ entity, metadata: largest })));
  const first = await db.entities.list();
  const second = await db.entities.list({ cursor: first.next });
  expect(first.entities.length).toBeLessThan(80);
  expect([...first.entities, ...second.entities].map(({ entity }) => Number(entity))).toEqual([...Array(80).keys()]);
  expect(second.next).toBeNull();
});

test("a misspelt field is refused, so that it cannot delete the wrong entity", async () => {
  await expect(db.entities.delete({ knd: "user", entity: 1 })).rejects.toThrow('did you mean "kind"');
  await expect(db.entities.putEdge({ entity: 1, type: "likes", target: "" })).rejects.toMatchObject({
    field: "target",
  });
  await expect(db.entities.edges({ type: "likes" })).rejects.toMatchObject({ field: "type" });
});

test("listings move a database", async () => {
  for (const entity of [10, 9, "b", "a"]) {
    await db.entities.put({ kind: "user", entity, metadata: { entity } });
    await db.entities.putEdge({
      kind: "user",
      entity,
      type: "follows",
      targetKind: "creator",
      target: 1,
      weight: -0.5,
    });
  }
  await using copy = await open(":memory:");
  for (const [list, key, put] of [
    ["list", "entities", "put"],
    ["edges", "edges", "putEdge"],
  ]) {
    for (let cursor = undefined; cursor !== null; ) {
      const page = await db.entities[list]({ kind: "user", limit: 3, cursor });
      for (const value of page[key]) await copy.entities[put](value);
      cursor = page.next;
    }
    const copied = await copy.entities[list]({ kind: "user" });
    expect(copied[key].map(({ entity }) => entity)).toEqual(["9", "10", "a", "b"]);
    expect(copied).toEqual(await db.entities[list]({ kind: "user" }));
  }
  expect((await copy.schema()).kinds).toEqual(["creator", "user"]);
  const { next } = await db.entities.list({ kind: "user", limit: 1 });
  await expect(db.entities.edges({ kind: "user", cursor: next })).rejects.toMatchObject({ field: "cursor" });
});

test("a deleted entity is in no answer, and its ID starts afresh", async () => {
  await db.entities.put({ entity: "p", metadata: { color: "red" } });
  await db.entities.putEdge({ kind: "user", entity: "u", type: "saves", target: "p" });
  await db.entities.putEdge({ entity: "p", type: "about", targetKind: "topic", target: "t" });
  await db.record({ entity: "p", signal: "like", weight: 5 });
  await db.defineProfile("saved", { terms: [{ edge: "saves" }, { measure: "like.sum.all" }] });
  expect((await db.top({ profile: "saved", user: "u" })).results).toEqual([{ entity: "p", value: 6 }]);

  await db.entities.delete({ entity: "p" });
  expect(await db.entities.get({ entity: "p" })).toBeUndefined();
  expect((await db.entities.list()).entities).toEqual([]);
  expect((await db.entities.edges()).edges).toEqual([]);
  expect((await db.entities.edges({ kind: "user" })).edges).toEqual([]);
  expect((await db.history({ entity: "p" })).buckets).toEqual([]);
  expect((await db.events({ entity: "p" })).events).toEqual([]);
  expect((await db.top({ profile: "saved", user: "u" })).results).toEqual([]);

  await db.record({ entity: "p", signal: "like" });
  expect((await db.top({ profile: "saved", user: "u" })).results).toEqual([{ entity: "p", value: 1 }]);
  expect((await db.top({ by: "like.sum.all", filter: { color: "red" } })).results).toEqual([]);
});

test("the number of kinds has a bound", async () => {
  const put = (index) => db.entities.put({ kind: `kind-${index}`, entity: 1, metadata: {} });
  await Promise.all(Array.from({ length: 256 }, (_, index) => put(index)));
  await expect(put(256)).rejects.toMatchObject({ field: "kind" });
  await expect(put(0)).resolves.toHaveProperty("position");
});
