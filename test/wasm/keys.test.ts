import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { loadCore } from "../../wasm/core.ts";
import { entityKey, entityOfKey, keyPrefix } from "../../wasm/keys.ts";

const core = await loadCore();
const seeded = { seed: 1, numRuns: 500 };
const number = fc.oneof(fc.bigInt(0n, 2n ** 63n - 1n), fc.bigInt(0n, 300n));
const text = fc.string({ unit: "binary", minLength: 1, maxLength: 40 });
const id = fc.oneof(text, number.map(String), fc.constantFrom("042", "-1", "9223372036854775808", "\0", "\uFEFFa"));
const order = (left, right) => Buffer.compare(entityKey(core, left), entityKey(core, right));

test("the keys of numeric IDs order as the numbers do", () => {
  const property = (left, right) => order(String(left), String(right)) === Math.sign(Number(left - right));
  fc.assert(fc.property(number, number, property), seeded);
});

test("the keys of text IDs order as their UTF-8 does", () => {
  const inUtf8 = (left, right) => Buffer.compare(Buffer.from(left), Buffer.from(right));
  fc.assert(
    fc.property(text, text, (left, right) => order(`t${left}`, `t${right}`) === inUtf8(left, right)),
    seeded,
  );
});

test("a key gives its ID back, so two IDs never share one", () => {
  fc.assert(
    fc.property(id, (one) => entityOfKey(core, entityKey(core, one)) === one),
    seeded,
  );
  expect(entityKey(core, 42)).toEqual(Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 42));
  expect(entityKey(core, "42")).toEqual(entityKey(core, 42));
});

test("an entity's prefix finds no other entity's rows", () => {
  const property = (one, suffix) => {
    const [short, long] = [keyPrefix(core, one, 1), keyPrefix(core, one + suffix, 1)];
    return Buffer.compare(long.subarray(0, short.length - 1), short.subarray(0, -1)) !== 0;
  };
  fc.assert(fc.property(id, fc.oneof(text, fc.constant("\0\x01")), property), seeded);
});
