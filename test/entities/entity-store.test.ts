import { expect, spyOn, test } from "bun:test";
import { systemClock } from "../../src/base/clock.ts";
import { EbbdbError } from "../../src/base/errors.ts";
import { checkBatch } from "../../src/entities/batches.ts";
import { EntityStore } from "../../src/entities/entity-store.ts";
import { isIndexable, testsOf } from "../../src/entities/filter.ts";
import { deletedEntity, describeEntityRecord } from "../../src/entities/records.ts";
import { RecordType } from "../../src/log/log.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { Model, passes } from "../ranking/model.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const core = await loadCore();

/** The service on a real store, with the log and the background work in the test's hands. */
async function rig() {
  const store = await openStore(":memory:", core);
  const state = { store, records: [], projection: null, entities: null };
  const context = {
    store,
    clock: systemClock,
    register: (projection) => Object.assign(state, { projection }),
    wake() {},
    async write(type, body) {
      const record = { seqno: state.records.length + 1, type, body };
      state.records.push(record);
      state.projection.apply(record);
      return { position: String(record.seqno) };
    },
  };
  state.restart = () => {
    state.entities = new EntityStore(context, core, { entityCacheBytes: 4096, checkpointBytes: 1 });
    for (const record of state.records) state.projection.apply(record);
  };
  state.rows = (namespace) => store.scanPrefix(namespace, new Uint8Array(), { limit: 1e6 });
  state[Symbol.asyncDispose] = () => store.close();
  state.restart();
  return state;
}

async function readAll(scan, limit) {
  const values = [];
  for (let page = { more: true, entries: [] }; page.more; ) {
    page = await scan({ limit, afterKey: page.entries.at(-1)?.key });
    values.push(...page.entries.map(({ item }) => item));
  }
  return values;
}

const sorted = (values) => values.map((value) => JSON.stringify(value)).sort();

test(`the index finds every entity that passes a test, and holds nothing after a delete (SEED=${SEED})`, async () => {
  const { pick, below, chance } = seededRandom(SEED);
  const long = "x".repeat(63);
  const texts = ["", "a", "a\0", "a\0b", "b", "1", "\uffff", "😀", long, `${long}é`, `${long}ê1`, `${long}ê2`];
  const numbers = [0, -0, 1, -1, 0.5, -0.5, 1e300, -1e300, 5e-324, 2 ** 53];
  const scalar = () => pick([...texts, ...numbers, true, false]);
  const value = (depth) => {
    if (depth === 0 || chance(0.6)) return chance(0.1) ? null : scalar();
    if (chance(0.1)) return Array.from({ length: 70 }, (_, index) => index);
    return chance(0.5) ? Array.from({ length: below(4) }, () => value(depth - 1)) : object(depth - 1);
  };
  const object = (depth) =>
    Object.fromEntries(["a", "b", "a.b", "__proto__"].flatMap((key) => (chance(0.6) ? [[key, value(depth)]] : [])));
  const condition = () => {
    const bounds = pick([texts, numbers]);
    const range = { [pick(["gt", "gte"])]: pick(bounds), [pick(["lt", "lte"])]: pick(bounds) };
    const open = { [pick(["gt", "gte", "lt", "lte"])]: pick(bounds) };
    const list = [scalar(), scalar(), scalar()];
    return pick([scalar(), range, open, { in: list }, { notIn: list }, { exists: chance(0.5) }, { ...open, in: list }]);
  };

  await using state = await rig();
  const stored = new Map();
  const ids = Array.from({ length: 60 }, (_, index) => [`${index}`, `a\0${index}`, "y".repeat(300 + index)][index % 3]);
  for (let step = 0; step < 600; step++) {
    const batch = Array.from({ length: pick([1, 1, 8]) }, () => ({
      kind: "item",
      entity: pick(ids),
      metadata: object(2),
    }));
    for (const { entity, metadata } of batch) stored.set(entity, metadata);
    await (batch.length === 1 ? state.entities.put(batch[0]) : state.entities.putBatch(checkBatch("entities", batch)));
    if (chance(0.1)) {
      const entity = pick(ids);
      stored.delete(entity);
      await state.entities.delete({ kind: "item", entity });
    }
    if (chance(0.2)) state.projection.work();
    if (chance(0.05)) state.restart();
    if (step < 100 || chance(0.3)) continue;
    const filter = { [pick(["a", "b", "a.b", "a.a.b", "__proto__", "constructor"])]: condition() };
    const [fieldTest] = testsOf(filter);
    const expected = ids.filter((id) => passes(stored.get(id), filter));
    const rows = await state.entities.select("item", ids, [fieldTest], []);
    expect(ids.filter((_, index) => rows[index] !== null)).toEqual(expected);
    if (!isIndexable(fieldTest)) continue;
    const found = await readAll((request) => state.entities.find("item", fieldTest, request), 1 + below(20));
    expect(expected.filter((id) => !found.includes(id))).toEqual([]);
  }
  for (const entity of ids) await state.entities.delete({ kind: "item", entity });
  while (state.projection.work());
  expect(["index/item", "entities/item", "index-queue"].flatMap(state.rows)).toEqual([]);
});

test("the index reads only the rows of a range", async () => {
  await using state = await rig();
  for (let price = -50; price < 50; price++) {
    await state.entities.put({ kind: "item", entity: `p${price}`, metadata: { price, label: String(price) } });
  }
  const find = (filter) => readAll((request) => state.entities.find("item", testsOf(filter)[0], request), 2);
  expect(await find({ price: { gte: -2, lte: 1 } })).toEqual(["p-2", "p-1", "p0", "p1"]);
  expect(await find({ label: { in: ["4", "4", 4] } })).toEqual(["p4"]);
});

test(`edges of a deleted entity stay hidden through half-done sweeps and restarts (SEED=${SEED})`, async () => {
  const { pick, below, chance } = seededRandom(SEED);
  const kinds = ["user", "creator"];
  const ids = Array.from({ length: 120 }, (_, index) => (index % 2 ? `${index}` : `a/${index}`));
  const few = ids.slice(0, 2);
  await using state = await rig();
  const model = new Model();
  const expectedEdges = () => [...model.edges.values()].flat();
  for (let round = 0; round < 40; round++) {
    for (let step = 0; step < 150; step++) {
      const [entity, target] = chance(0.5) ? [pick(few), pick(ids)] : [pick(ids), pick(few)];
      const edge = {
        kind: pick(kinds),
        entity,
        type: pick(["a", "ab"]),
        targetKind: pick(kinds),
        target,
        weight: below(5),
      };
      const method = chance(0.9) ? "putEdge" : "deleteEdge";
      const batch = method === "putEdge" && chance(0.02) ? [edge, { ...edge, type: "ab" }] : undefined;
      for (const one of batch ?? [edge]) model[method](one);
      await (batch ? state.entities.putBatch(checkBatch("edges", batch)) : state.entities[method](edge));
      if (chance(0.05)) state.projection.work();
    }
    const [kind, entity] = [pick(kinds), pick(few)];
    model.delete({ kind, entity });
    await state.entities.delete({ kind, entity });
    for (let steps = below(5); steps > 0; steps--) state.projection.work();
    if (chance(0.2)) state.restart();

    const { entities } = state;
    const edges = { kind: pick(kinds), type: "a", targetKind: pick(kinds) };
    const ofKind = expectedEdges().filter((edge) => edge.kind === edges.kind);
    const ofClass = ofKind.filter((edge) => edge.type === "a" && edge.targetKind === edges.targetKind);
    const own = ofClass.filter((edge) => edge.entity === entity);
    expect(sorted(await readAll((request) => entities.edges({ kind: edges.kind, ...request }), 50))).toEqual(
      sorted(ofKind),
    );
    expect(sorted(await readAll((request) => entities.sources(edges, few, request), 7))).toEqual(
      sorted(ofClass.filter(({ target }) => few.includes(target)).map((edge) => edge.entity)),
    );
    expect(await entities.weights(edges, entity, ids)).toEqual(
      ids.map((id) => own.find(({ target }) => target === id)?.weight ?? null),
    );
    expect(await entities.weights(edges, entity, few)).toEqual(
      few.map((id) => own.find(({ target }) => target === id)?.weight ?? null),
    );
    const [targets] = await entities.targets(edges, [entity], 5);
    expect(targets.length).toBe(Math.min(own.length, 5));
    expect(own.map(({ target }) => target)).toEqual(expect.arrayContaining(targets));
  }
  while (state.projection.work());
  const count = (prefix) => kinds.reduce((total, kind) => total + state.rows(`${prefix}/${kind}`).length, 0);
  const { length } = expectedEdges();
  expect([count("edges"), count("incoming"), state.rows("edge-tombstones").length]).toEqual([length, length, 0]);
}, 30_000);

test("a pass over the index queue that a restart or a failure cuts short at any step loses nothing", async () => {
  const batchOf = (tag) =>
    checkBatch(
      "entities",
      Array.from({ length: 600 }, (_, entity) => ({ entity, metadata: { tag, entity } })),
    );
  for (let steps = 1, done = false; !done; steps++) {
    await using state = await rig();
    for (const tag of ["a", "b", "c"]) await state.entities.putBatch(batchOf(tag));
    for (let step = 0; step < steps; step++) state.projection.queue.step();
    done = state.rows("index-queue").length === 0;
    if (steps % 2 === 0) state.restart();
    else if (!done) {
      using write = spyOn(state.store, "writeBatch");
      write.mockImplementationOnce(() => expect.unreachable("the disk fails"));
      await expect(state.entities.find("item", { field: "tag", exists: true }, { limit: 1 })).rejects.toThrow(
        "disk fails",
      );
    }
    const count = async (tag) =>
      (await readAll((request) => state.entities.find("item", { field: "tag", in: [tag] }, request), 500)).length;
    expect([await count("a"), await count("b"), await count("c")]).toEqual([0, 0, 600]);
  }
});

test("while the store is full, the index and incoming edges are read with what waits for them", async () => {
  await using state = await rig();
  const { entities } = state;
  const edge = (entity) => ({ kind: "item", entity, type: "t", targetKind: "item", target: "x", weight: 1 });
  const write = async (ids) => {
    await entities.putBatch(
      checkBatch(
        "entities",
        ids.map((entity) => ({ entity, metadata: { tag: "a" } })),
      ),
    );
    await entities.putBatch(checkBatch("edges", ids.map(edge)));
  };
  const read = async () => [
    await readAll((request) => entities.find("item", { field: "tag", in: ["a"] }, request), 2),
    await readAll((request) => entities.sources(edge("1"), ["x"], request), 2),
  ];
  await write(["1", "3"]);
  await read();
  await write(["2", "3", "4"]);
  using full = spyOn(state.store, "writeBatch");
  full.mockImplementation(() => {
    throw new EbbdbError("disk_full", "no room");
  });
  expect(await read()).toEqual(Array(2).fill(["1", "2", "3", "4"]));
});

test("an edge that is put again while its deleted target is being swept stays", async () => {
  await using state = await rig();
  const edges = ["a", "b"].map((entity) => ({
    kind: "item",
    entity,
    type: "t",
    targetKind: "item",
    target: "x",
    weight: 1,
  }));
  await state.entities.putEdge(edges[0]);
  await state.entities.delete({ kind: "item", entity: "x" });
  await state.entities.putBatch(checkBatch("edges", edges));
  while (state.projection.work());
  expect(await readAll((request) => state.entities.edges({ kind: "item", ...request }), 9)).toEqual(edges);
  expect(await readAll((request) => state.entities.sources(edges[0], ["x"], request), 9)).toEqual(["a", "b"]);
});

test("one kind's reads do not evict another's metadata", async () => {
  await using state = await rig();
  const { entities } = state;
  const items = Array.from({ length: 200 }, (_, index) => `${index}`);
  await entities.put({ kind: "user", entity: "u", metadata: { name: "Ada" } });
  for (const entity of items) await entities.put({ kind: "item", entity, metadata: { entity } });
  await entities.metadata("user", "u");
  await entities.select("item", items, [], ["entity"]);
  await entities.metadata("user", "u");
  await entities.metadata("unknown", "u");
  const { user, item, ...others } = entities.stats();
  expect(user).toMatchObject({ cacheHits: 1, cacheMisses: 1 });
  expect(item.cacheMisses).toBe(200);
  expect(item.cacheBytes).toBeLessThanOrEqual(4096);
  expect(others).toEqual({});
});

test("records and rows have the bytes that the format page gives", async () => {
  await using state = await rig();
  await state.entities.put({ kind: "item", entity: "5", metadata: { n: -2 } });
  expect(state.rows("index-queue").map(({ value }) => value.toHex())).toEqual([
    `0a${Buffer.from("index/item").toHex()}001300006f00033fffffffffffffff0000000000000005`,
  ]);
  await state.entities.find("item", { field: "n", exists: true }, { limit: 1 });
  await state.entities.putEdge({ kind: "user", entity: "a", type: "t", targetKind: "item", target: "5", weight: 1 });
  const hex = (namespace) => state.rows(namespace).map(({ key, value }) => `${key.toHex()} ${value.toHex()}`);
  const five = "0000000000000005";
  const edgeValue = "3ff00000000000000000000000000002";
  expect(hex("entities/item")).toEqual([`${five}0003 ${Buffer.from('{"n":-2}').toString("hex")}`]);
  expect(hex("index/item")).toEqual([`6f00033fffffffffffffff${five} 0000`]);
  expect(hex("edges/user")).toEqual([`8062000475006a75666e00${five} ${edgeValue}`]);
  expect(hex("incoming/item")).toEqual([`${five}0006750076746673008062 ${edgeValue}`]);

  await state.entities.delete({ kind: "item", entity: "5" });
  const [put, , erase] = state.records;
  expect(Buffer.from(erase.body).toString()).toBe('\x02{"kind":"item","entity":"5"}');
  expect([deletedEntity(put.body), deletedEntity(erase.body)]).toEqual([undefined, { kind: "item", id: "5" }]);
  await state.entities.putBatch(
    checkBatch(
      "entities",
      [5, 6].map((entity) => ({ entity, metadata: { n: true } })),
    ),
  );
  await state.entities.putBatch(checkBatch("edges", [{ entity: 5, type: "t", target: 5, metadata: {} }]));
  await state.entities.update({ kind: "item", entity: "6", metadata: { m: null } });
  expect(state.records.slice(3).map(({ body }) => Buffer.from(body).toString())).toEqual([
    '\x03[["item","5",{"n":true}],["item","6",{"n":true}]]',
    '\x03[["item","5","t","item","5",1,{}]]',
    '\x04{"kind":"item","entity":"6","patch":{"m":null},"expected":{"n":true}}',
  ]);
  await state.entities.find("item", { field: "n", exists: true }, { limit: 1 });
  expect(hex("index/item")).toEqual([`6f00020000000000000006 000000000b6f0002${five}`]);
  expect(hex("edges/item")).toEqual([`${five}000475006a75666e00${five} 3ff000000000000000000000000000057b7d`]);
  const newer = { seqno: 9, type: RecordType.entity, body: Uint8Array.of(9) };
  expect(() => describeEntityRecord(newer)).toThrow("upgrade ebbdb");
});
