import { afterEach, beforeEach, expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { createHandler } from "../../routes/handler.ts";
import { systemClock } from "../../src/base/clock.ts";
import { connect } from "../../src/client/index.ts";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";

let db = null;
beforeEach(async () => {
  db = await open(":memory:");
});
afterEach(() => db.close());

const range = (length) => Array.from({ length }, (_, index) => index);
const metadataOf = async (entity, from = db) => (await from.entities.get({ entity }))?.metadata;
const clientOf = (database) =>
  connect("http://localhost", { fetch: createHandler(database, { allowAnonymous: true, logLevel: "silent" }).fetch });

async function changesAfter(from, database) {
  const changes = [];
  for (let position = from; ; ) {
    const { value: page } = await database.changes({ from: position }).pages().next();
    if (page.position === position) return changes;
    changes.push(...page.changes);
    position = page.position;
  }
}

// Appendix A of RFC 7396. Each goes under a key, since metadata itself is always an object.
test.each([
  [{ a: "b" }, { a: "c" }, { a: "c" }],
  [{ a: "b" }, { b: "c" }, { a: "b", b: "c" }],
  [{ a: "b" }, { a: null }, {}],
  [{ a: "b", b: "c" }, { a: null }, { b: "c" }],
  [{ a: ["b"] }, { a: "c" }, { a: "c" }],
  [{ a: "c" }, { a: ["b"] }, { a: ["b"] }],
  [{ a: { b: "c" } }, { a: { b: "d", c: null } }, { a: { b: "d" } }],
  [{ a: [{ b: "c" }] }, { a: [1] }, { a: [1] }],
  [
    ["a", "b"],
    ["c", "d"],
    ["c", "d"],
  ],
  [{ a: "b" }, ["c"], ["c"]],
  [{ a: "foo" }, null, undefined],
  [{ a: "foo" }, "bar", "bar"],
  [{ e: null }, { a: 1 }, { e: null, a: 1 }],
  [[1, 2], { a: "b", c: null }, { a: "b" }],
  [{}, { a: { bb: { ccc: null } } }, { a: { bb: {} } }],
])("%j patched with %j is %j", async (before, patch, after) => {
  await db.entities.put({ entity: "p", metadata: { value: before } });
  await db.entities.update({ entity: "p", metadata: { value: patch } });
  expect((await metadataOf("p")).value).toEqual(after);
});

test("of two patches that fit only alone, the second is refused, and the feed and a replay agree", async () => {
  using folder = newFolder();
  const first = await openLocal(folder.path, { clock: systemClock });
  const text = "x".repeat(40_000);
  const patches = [{ a: text }, { b: text }, { c: 1 }].map((metadata) =>
    first.entities.update({ entity: "p", metadata }),
  );
  expect((await Promise.allSettled(patches)).map(({ reason }) => reason?.code)).toEqual([
    undefined,
    "too_large",
    undefined,
  ]);
  await first.stop();
  // With no store, every record is applied anew.
  for (const end of ["", "-wal", "-shm"]) rmSync(`${folder.path}/store.db${end}`, { force: true });
  await using again = await openLocal(folder.path, { clock: systemClock });
  expect(await metadataOf("p", again)).toEqual({ a: text, c: 1 });
  expect((await changesAfter("start", again)).map(({ entity }) => entity.metadata)).toEqual([
    { a: text },
    { a: text, c: 1 },
  ]);
});

test("the outcomes of patches go once the log has dropped their records", async () => {
  using folder = newFolder();
  await using local = await openLocal(folder.path, { clock: systemClock, segmentSizeBytes: 4096, keepSegments: 0 });
  const outcomes = () =>
    local.backend.engine.store.scanPrefix("patch-outcomes", new Uint8Array(), { limit: 999 }).length;
  await Promise.all(range(100).map((key) => local.entities.update({ entity: "p", metadata: { [key]: 1 } })));
  expect(outcomes()).toBe(99);
  for (const entity of range(4)) {
    await local.entities.put({ entity, metadata: { text: "x".repeat(5000) } });
    await local.checkpoint();
  }
  expect(outcomes()).toBe(0);
});

test("the observer hears the result of each batch and patch", async () => {
  using folder = newFolder();
  await using local = await openLocal(folder.path, { clock: systemClock });
  const heard = [];
  local.backend.entities.observer = {
    metadataChanged: (...change) => heard.push(change),
    edgeChanged: ({ entity, type }) => heard.push([entity, type]),
  };
  await local.entities.put(["a", "b", "a"].map((entity, n) => ({ entity, metadata: { n } })));
  await local.entities.update({ entity: "b", metadata: { m: 5 } });
  await local.entities.putEdge(["a", "b"].map((entity) => ({ entity, type: "cites", target: 1 })));
  expect(heard).toEqual([
    ["item", "a", { n: 2 }],
    ["item", "b", { n: 1 }],
    ["item", "b", { n: 1, m: 5 }],
    ["a", "cites"],
    ["b", "cites"],
  ]);
});

test("a batch past 8 MiB is refused, and a small one may replace far more than that", async () => {
  const metadata = { tag: "old", text: "x".repeat(65_000) };
  const entities = range(530).map((entity) => ({ entity, metadata }));
  await expect(db.entities.put(entities)).rejects.toMatchObject({ code: "too_large", field: "entities" });
  expect(await metadataOf(0)).toBeUndefined();
  for (const from of range(6)) await db.entities.put(entities.slice(100 * from, 100 * from + 100));
  await db.entities.put(range(800).map((entity) => ({ entity, metadata: { tag: "new" } })));
  const { entities: listed } = await db.entities.list({ limit: 1000 });
  expect(listed.map((one) => one.metadata)).toEqual(Array(800).fill({ tag: "new" }));
});

test("the client sends batches, patches and edge metadata, and takes back what it read", async () => {
  await using client = clientOf(db);
  await client.entities.put([]);
  await client.entities.put([{ entity: "a", metadata: { n: 1 } }]);
  await client.entities.update({ entity: "a", metadata: { m: 2 } });
  await client.entities.put((await client.entities.list()).entities);
  expect(await metadataOf("a")).toEqual({ n: 1, m: 2 });
  await client.entities.putEdge({ entity: "a", type: "cites", target: "b", metadata: { page: 7 } });
  await client.entities.putEdge((await client.entities.edges()).edges);
  const [edge] = (await client.entities.edges()).edges;
  expect(edge.metadata).toEqual({ page: 7 });
  for (const target of [client, db]) await target.entities.deleteEdge(edge);
  expect((await db.entities.edges()).edges).toEqual([]);
});

test("`fields` reach into objects and arrays as a filter does, and give copies", async () => {
  const metadata = JSON.parse(
    '{"a":{"b":1,"c":2},"a.b":3,"list":[{"x":1,"y":2},{"y":3},4],"none":null,"__proto__":{"z":1}}',
  );
  await db.entities.put({ entity: "p", metadata });
  const picked = async (fields) =>
    (await db.rank({ by: "like.count.all", candidates: ["p"], fields })).results[0].metadata;
  expect(await picked(["a.b", "list.x", "none", "a.c.d", "constructor"])).toEqual({
    a: { b: 1 },
    "a.b": 3,
    list: [{ x: 1 }],
    none: null,
  });
  expect(JSON.stringify(await picked(["__proto__"]))).toBe('{"__proto__":{"z":1}}');
  (await picked(true)).a.b = 9;
  expect(JSON.stringify(await picked(true))).toBe(JSON.stringify(metadata));
  expect([await picked([]), await picked(false)]).toEqual([{}, undefined]);
  await expect(picked("a")).rejects.toMatchObject({ field: "fields" });
  await expect(picked(["a", ""])).rejects.toMatchObject({ field: "fields[1]" });
});
