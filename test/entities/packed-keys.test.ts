import { expect, test } from "bun:test";
import { packedWrites, scanPacked } from "../../src/entities/packed-keys.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SEED = Number(process.env.SEED ?? 1);
const core = await loadCore();
const NONE = new Uint8Array();
const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));
const textsOf = (rows) => rows.map(({ key }) => Buffer.from(key).toString("latin1"));

function change(store, changes) {
  const sorted = changes.toSorted(([, left], [, right]) => (left < right ? -1 : Number(left > right)));
  const writes = sorted.map(([op, key]) => ({ op, namespace: "n", key: bytesOf(key), value: NONE }));
  store.writeBatch(packedWrites(store, "n", writes));
}

test(`packed keys read as a plain set does, starting from rows of version 1 (SEED=${SEED})`, async () => {
  const { pick, below, chance } = seededRandom(SEED);
  const stem = () => pick(["a", "a\0", "ab", "\xff", "x".repeat(300), "y".repeat(690)]);
  const key = () => stem() + (chance(0.05) ? "" : below(400));
  const store = await openStore(":memory:", core);
  const model = new Set(Array.from({ length: 100 }, key));
  store.writeBatch(
    [...model].map((one) => ({ op: "put", namespace: "n", key: bytesOf(one), value: Uint8Array.of(0, 8) })),
  );
  for (let round = 0; round < 200; round++) {
    const putShare = pick([0.1, 0.5, 0.9]);
    const changes = Array.from({ length: pick([1, 5, 300]) }, () => [chance(putShare) ? "put" : "delete", key()]);
    change(store, changes);
    for (const [op, one] of changes) model[op === "put" ? "add" : "delete"](one);
    const [prefix, after, limit] = [pick(["", stem(), key()]), pick([undefined, key()]), pick([1, 40, 5000])];
    const expected = [...model].filter((one) => one.startsWith(prefix) && (after === undefined || one > after)).sort();
    const found = scanPacked(store, "n", bytesOf(prefix), { limit, after: after && bytesOf(after) });
    expect(textsOf(found)).toEqual(expected.slice(0, limit));
  }
  expect(textsOf(scanPacked(store, "n", NONE, { limit: 5000 }))).toEqual([...model].sort());
  change(
    store,
    [...model].map((one) => ["delete", one]),
  );
  expect(store.scanPrefix("n", NONE, { limit: 1 })).toEqual([]);
  await store.close();
});

test("rows stay at least a third full when keys come one at a time, in no order", async () => {
  const { below } = seededRandom(SEED);
  const store = await openStore(":memory:", core);
  for (let count = 0; count < 3000; count++) change(store, [["put", `key-${below(1e9)}`]]);
  const sizes = store.scanPrefix("n", NONE, { limit: 5000 }).map(({ key, value }) => key.length + value.length);
  expect(Math.max(...sizes)).toBeLessThan(1000);
  expect(sizes.reduce((sum, size) => sum + size) / sizes.length).toBeGreaterThan(300);
  await store.close();
});
