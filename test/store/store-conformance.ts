import { describe, expect, test } from "bun:test";
import { seededRandom } from "../support/seeded-random.ts";

const bytes = (...values) => Uint8Array.from(values);
const hex = (value) => Buffer.from(value).toString("hex");

/** What every `Store` must do. `open` gives a new, empty one. */
export function storeConformance(name, open) {
  const withStore = (title, body) =>
    test(title, async () => {
      const store = await open();
      try {
        await body(store);
      } finally {
        await store.close();
      }
    });

  describe(name, () => {
    withStore("random writes and scans give what a sorted map gives (seed 7)", async (store) => {
      const random = seededRandom(7);
      const model = { a: new Map(), "a:b": new Map() };
      const key = (most) => bytes(...Array.from({ length: random.below(most) }, () => random.pick([0, 1, 0x80, 0xff])));
      for (let step = 0; step < 3000; step++) {
        const namespace = random.pick(Object.keys(model));
        const [rows, chosen, prefix] = [model[namespace], key(5), key(3)];
        const inPrefix = [...rows.keys()].filter((other) => other.startsWith(hex(prefix))).sort();
        const choice = random.below(100);
        if (choice < 45) {
          const value = random.bytes(random.pick([0, 3, 5000]));
          store.writeBatch([{ op: "put", namespace, key: chosen, value }]);
          rows.set(hex(chosen), hex(value));
        } else if (choice < 55) {
          store.writeBatch([{ op: "delete", namespace, key: chosen }]);
          rows.delete(hex(chosen));
        } else if (choice < 56) {
          store.writeBatch([{ op: "deletePrefix", namespace, prefix }]);
          for (const other of inPrefix) rows.delete(other);
        } else if (choice < 58) {
          const keys = Array.from({ length: random.below(80) }, () => key(5));
          expect(store.getMany(namespace, keys).map((value) => value && hex(value))).toEqual(
            keys.map((one) => rows.get(hex(one))),
          );
        } else if (choice < 62) {
          const found = store.scanPrefix(namespace, prefix, { from: chosen, limit: 3 }).map((row) => hex(row.key));
          expect(found).toEqual(inPrefix.filter((other) => other >= hex(chosen)).slice(0, 3));
        } else if (choice < 75) {
          const value = store.get(namespace, chosen);
          expect(value && hex(value)).toBe(rows.get(hex(chosen)));
        } else {
          const options = {
            limit: 1 + random.below(6),
            reverse: random.chance(0.5),
            after: random.pick([undefined, chosen]),
          };
          const isPast = (other) => !options.after || (options.reverse ? other < hex(chosen) : other > hex(chosen));
          const expected = (options.reverse ? inPrefix.toReversed() : inPrefix).filter(isPast).slice(0, options.limit);
          const found = store.scanPrefix(namespace, prefix, options).map((row) => [hex(row.key), hex(row.value)]);
          expect(found).toEqual(expected.map((other) => [other, rows.get(other)]));
        }
      }
      await store.flush();
      expect(store.check()).toEqual([]);
    });

    withStore("blocks are found by ID, up to 2^53, and deleted by range", (store) => {
      expect([store.firstBlock(0), store.lastBlock()]).toEqual([undefined, -1]);
      const ids = [0, 5, 6, 2 ** 53 - 1];
      store.writeBatch(ids.map((id) => ({ op: "putBlock", id, value: bytes(id % 251) })));
      store.writeBatch([{ op: "deleteBlocks", from: 1, to: 6 }]);
      expect(ids.map((id) => store.getBlock(id)?.[0])).toEqual([0, undefined, 6, (2 ** 53 - 1) % 251]);
      expect([store.firstBlock(1), store.lastBlock()]).toEqual([6, 2 ** 53 - 1]);
    });

    withStore("a batch with a value that is too large stores none of its writes", (store) => {
      const put = (key, value) => ({ op: "put", namespace: "a", key, value });
      const batch = [put(bytes(1), bytes(1)), put(bytes(2), new Uint8Array((1 << 20) + 1))];
      expect(() => store.writeBatch(batch)).toThrow("too large for the store");
      expect(store.get("a", bytes(1))).toBeUndefined();
    });
  });
}
