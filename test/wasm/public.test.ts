import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { blake3 } from "hash-wasm";
import { loadCore } from "../../wasm/index.ts";
import { EXPECTED, exercise } from "../runtimes/exercise-wasm.js";
import { ROOT } from "../support/doc-samples.ts";
import { seededRandom } from "../support/seeded-random.ts";

const HOUR = 3_600_000;
const START = Date.UTC(2026, 0, 1);
const core = await loadCore();
const newInstance = async () =>
  (await WebAssembly.instantiate(readFileSync(join(ROOT, "wasm/core.wasm")))).instance.exports;

test("every part gives the known answer", () => {
  expect(exercise(core)).toEqual(EXPECTED);
});

test.each([1, 2, 3])("a table agrees with sums over all its events, for seed %d", (seed) => {
  const random = seededRandom(seed);
  const pool = Array.from({ length: 3000 }, (_, index) => [index, `${index}`, `é${index}`, -index - 1][index % 4]);
  const events = new Map();
  using table = core.decayTable("6h");
  for (let round = 0; round < 12; round++) {
    const ids = Array.from({ length: 600 }, () => random.pick(pool));
    const weight = ids.map(() => random.next() * 10 - 2);
    const time = ids.map(() => START + random.below(100 * HOUR));
    if (round % 2) table.addMany(ids, { weight, time: Float64Array.from(time) });
    for (const [index, id] of ids.entries()) {
      const event = { weight: weight[index], time: time[index] };
      if (round % 2 === 0) table.add(id, event);
      events.set(`${id}`, [...(events.get(`${id}`) ?? []), event]);
    }
    for (const id of Array.from({ length: 50 }, () => random.pick(pool))) {
      expect(table.remove(id)).toBe(events.delete(`${id}`));
    }
  }
  const at = START + 101 * HOUR;
  const scoreOf = (id) =>
    (events.get(`${id}`) ?? []).reduce((sum, { weight, time }) => sum + weight * 2 ** ((time - at) / (6 * HOUR)), 0);
  const scores = table.scoreMany(pool, at);
  for (const [index, id] of pool.entries()) expect(scores[index]).toBeCloseTo(scoreOf(id), 10);
  expect(table.score(pool[2], new Date(at))).toBe(scores[2]);
  expect(table.size).toBe(events.size);
  const ranked = [...events.keys()].map((id) => [id, scoreOf(id)]).sort((left, right) => right[1] - left[1]);
  for (const limit of [1, 10, 1100, 1e9]) {
    const top = table.top({ limit, at });
    expect(top.map(({ entity }) => entity)).toEqual(ranked.slice(0, limit).map(([id]) => id));
    expect(top.at(-1).value).toBeCloseTo(scoreOf(top.at(-1).entity), 10);
  }
});

test("ties go by ID in byte order, and scores that have decayed to nothing keep their order", () => {
  using table = core.decayTable(1000);
  table.addMany(
    Uint32Array.from({ length: 5000 }, (_, index) => index + 1),
    { time: START },
  );
  table.add("z", { time: START + 1 });
  const top = table.top({ limit: 4, at: START + 10 * 365 * 24 * HOUR });
  expect(top).toEqual(["z", "1", "10", "100"].map((entity) => ({ entity, value: 0 })));
});

test("bad input is refused by name, and changes nothing", () => {
  const table = core.decayTable("1h");
  const refusals = {
    halfLife: () => core.decayTable("500ms"),
    id: () => table.add(1.5),
    wieght: () => table.add("a", { wieght: 2 }),
    "ids[1]": () => table.addMany(["a", "x".repeat(513)]),
    "weight[1]": () => table.addMany(["a", "b"], { weight: [1, Number.NaN] }),
    time: () => table.addMany(["a", "b"], { time: [START] }),
    at: () => table.score("a", Number.POSITIVE_INFINITY),
    ids: () => table.scoreMany("abc"),
    limit: () => table.top({ limit: 0 }),
    data: () => core.blake3(new ArrayBuffer(4)),
    key: () => core.entityOfKey(Uint8Array.of(1, 2)),
    shards: () => core.shardOf("a", 0),
    salt: () => core.encodeFrames([], { salt: new Uint8Array(3) }),
    "records[1].type": () => core.encodeFrames([{ body: "" }, { body: "", type: 256 }]),
  };
  for (const [field, call] of Object.entries(refusals)) expect(call).toThrow(expect.objectContaining({ field }));
  expect([table.size, table.top()]).toEqual([0, []]);
  table.free();
  table.free();
  expect(() => table.add("a")).toThrow(expect.objectContaining({ code: "closed" }));
});

test("frames say why they end, and a hash may be taken in pieces", async () => {
  const options = { salt: crypto.getRandomValues(new Uint8Array(8)), offset: 100, seqno: 5 };
  const bytes = core.encodeFrames([{ body: "a" }, { body: "b", type: 9 }], options);
  expect(core.decodeFrames(bytes, options)).toMatchObject({ stop: "end", frames: [{ seqno: 5 }, { type: 9 }] });
  expect(core.decodeFrames(bytes.subarray(0, -1), options)).toMatchObject({ stop: "short", bytes: 75 });
  expect(core.decodeFrames(bytes)).toMatchObject({ stop: "invalid", frames: [] });
  expect(core.hasher().update("é").update(Uint8Array.of(98)).digest().toHex()).toBe(await blake3("éb"));
  for (const id of ["42", "042", "é\0"]) expect(core.entityOfKey(core.entityKey(id))).toBe(id);
});

test("the raw table refuses what is out of range, and gives all its memory back", async () => {
  const wasm = await newInstance();
  expect([wasm.tableCreate(999), wasm.tableCreate(Number.NaN)]).toEqual([0, 0]);
  const sizes = Array.from({ length: 40 }, () => {
    const table = wasm.tableCreate(HOUR);
    for (let id = 0; id < 5000; id++) wasm.tableAdd(table, id, 0, 1, START);
    const refused = [wasm.tableAdd(table, 0.5, 0, 1, START), wasm.tableAdd(table, 1, 0, 1e13, START)];
    expect([...refused, wasm.tableTop(table, Number.NaN, 1, 0), wasm.tableSize(table)]).toEqual([0, 0, -1, 5000]);
    expect([wasm.tableScore(table, 1, 0, START + HOUR), wasm.tableScore(table, -513, 0, START)]).toEqual([0.5, NaN]);
    wasm.tableFree(table);
    return wasm.memory.buffer.byteLength;
  });
  expect(sizes.at(-1)).toBe(sizes[1]);
});

test("every raw export that docs/wasm.md lists exists, with that many parameters", async () => {
  const wasm = await newInstance();
  const raw = readFileSync(join(ROOT, "docs/wasm.md"), "utf8").split("## The raw module")[1];
  const listed = Array.from(raw.matchAll(/^\| `(\w+)\((.*?)\)/gm), ([, name, list]) => [
    name,
    list.split(",").filter(Boolean).length,
  ]);
  expect(listed.length).toBeGreaterThan(20);
  expect(listed.map(([name]) => [name, wasm[name]?.length])).toEqual(listed);
});
