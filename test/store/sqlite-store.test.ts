import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { copyFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { newFolder } from "../support/folders.ts";
import { storeConformance } from "./store-conformance.ts";

const core = await loadCore();
const KEY = Uint8Array.of(1);

storeConformance("the store in memory", () => openStore(":memory:", core));
storeConformance("the store in a file", async () => {
  const folder = newFolder();
  const store = await openStore(join(folder.path, "store.db"), core);
  const close = store.close.bind(store);
  return Object.assign(store, { close: () => close().finally(folder[Symbol.dispose]) });
});

async function storeWith(path, writes) {
  const store = await openStore(path, core);
  store.writeBatch(writes);
  await store.close();
}

test("a byte that changes on disk is reported, in a row and in a block", async () => {
  using folder = newFolder();
  const path = join(folder.path, "store.db");
  await storeWith(path, [
    { op: "put", namespace: "a", key: KEY, value: Buffer.from("row value") },
    { op: "putBlock", id: 3, value: Buffer.from("block value") },
  ]);
  const file = readFileSync(path);
  for (const text of ["row value", "block value"]) file[file.indexOf(text)] ^= 1;
  writeFileSync(path, file);
  const store = await openStore(path, core);
  expect(() => store.get("a", KEY)).toThrow('row 01 of "a" in the store fails its checksum');
  expect(() => store.getBlock(3)).toThrow("block 3 in the store fails its checksum");
  expect(store.check()).toHaveLength(2);
  await store.close();
});

test("a batch of reads gives its result, and one that throws leaves the store able to write", async () => {
  using folder = newFolder();
  const store = await openStore(join(folder.path, "store.db"), core);
  store.writeBatch([{ op: "put", namespace: "a", key: KEY, value: Uint8Array.of(7) }]);
  expect(store.readBatch(() => store.get("a", KEY))).toEqual(Uint8Array.of(7));
  const failing = () => {
    store.get("a", KEY);
    throw new Error("stopped");
  };
  expect(() => store.readBatch(failing)).toThrow("stopped");
  store.writeBatch([{ op: "put", namespace: "a", key: KEY, value: Uint8Array.of(8) }]);
  expect(store.get("a", KEY)).toEqual(Uint8Array.of(8));
  await store.close();
});

test("a store from a newer release is refused", async () => {
  using folder = newFolder();
  const path = join(folder.path, "store.db");
  await storeWith(path, []);
  {
    using sqlite = new Database(path);
    sqlite.run("UPDATE ebbdb_format SET version = 3");
  }
  await expect(openStore(path, core)).rejects.toMatchObject({ code: "unsupported_format" });
});

test("a version 1 store becomes version 2 with its first write, in the same transaction", async () => {
  using folder = newFolder();
  const path = join(folder.path, "store.db");
  copyFileSync(join(import.meta.dirname, "../fixtures/v1/database/store.db"), path);
  const stored = () => {
    using sqlite = new Database(path, { readonly: true });
    return sqlite.query("SELECT version, (SELECT count(*) FROM ebbdb_rows) AS rows FROM ebbdb_format").get();
  };
  const { rows } = stored();
  const store = await openStore(path, core);
  const put = { op: "put", namespace: "a", key: KEY, value: KEY };
  expect(() => store.writeBatch([put, { op: "putBlock", id: 0.5, value: KEY }])).toThrow("could not write");
  expect(stored()).toEqual({ version: 1, rows });
  store.writeBatch([put]);
  expect(stored()).toEqual({ version: 2, rows: rows + 1 });
  expect(store.check()).toEqual([]);
  await store.close();
});

test("the write-ahead file stays bounded under steady writes, and deleted blocks give their room back", async () => {
  using folder = newFolder();
  const path = join(folder.path, "store.db");
  const store = await openStore(path, core);
  const value = new Uint8Array(1 << 20).fill(1);
  let largest = 0;
  for (let id = 0; id < 160; id++) {
    store.writeBatch([{ op: "putBlock", id, value }]);
    await store.flush();
    largest = Math.max(largest, statSync(`${path}-wal`).size);
  }
  expect(largest).toBeLessThan(150 << 20);
  store.writeBatch([{ op: "deleteBlocks", from: 1, to: 160 }]);
  while (store.reclaim());
  await store.shrink();
  expect(statSync(path).size + statSync(`${path}-wal`).size).toBeLessThan(2 << 20);
  expect(store.getBlock(0)).toEqual(value);
  await store.close();
}, 60_000);
