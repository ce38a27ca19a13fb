import { expect, test } from "bun:test";
import { packWrites, splitWriteRow } from "../../src/entities/write-rows.ts";
import { WriteSorter } from "../../src/entities/write-sorter.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);

test.each([0, 1, 15, 3000])(`%d writes come out as a stable sort puts them (SEED=${SEED})`, (count) => {
  const { below, pick, chance, bytes } = seededRandom(SEED);
  // Few letters, so that keys repeat and some are the start of others.
  const newKey = () =>
    Uint8Array.from([...Array(pick([1, 300])).fill(7), ...bytes(below(6)).map(() => pick([0, 7, 255]))]);
  const writes = Array.from({ length: count }, () =>
    chance(0.3)
      ? { op: "delete", namespace: "n", key: newKey() }
      : { op: "put", namespace: "n", key: newKey(), value: bytes(below(3)) },
  );
  const sorter = new WriteSorter("n");
  for (const row of packWrites(writes)) sorter.add(splitWriteRow(row)[1]);
  expect([...sorter.parts(100)].flat()).toEqual(writes.toSorted((left, right) => Buffer.compare(left.key, right.key)));
});
