import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { statSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { hasWalResetBug } from "../../src/platform/disk/sqlite.ts";
import { openSql } from "../../src/platform/disk/sqlite-file.ts";
import { newFolder } from "../support/folders.ts";

/** The guess of pages that starts a copy of the write-ahead file. */
const MANY_PAGES = 256;

async function newFile() {
  const folder = newFolder();
  const path = join(folder.path, "store.db");
  const sql = await openSql(path);
  sql.transaction(() => sql.prepare("CREATE TABLE t (id INTEGER PRIMARY KEY, value BLOB)").run());
  await sql.sync();
  const [put, ids] = ["INSERT OR REPLACE INTO t VALUES (?, ?)", "SELECT id FROM t"].map((text) => sql.prepare(text));
  return {
    path,
    sql,
    put,
    ids: () => ids.rows().flat(),
    committedIds() {
      using other = new Database(path, { readonly: true });
      return other.query("SELECT id FROM t").values().flat();
    },
    [Symbol.asyncDispose]: () => sql.close().finally(folder[Symbol.dispose]),
  };
}

test("the WAL-reset bug is in every SQLite before 3.51.3, but for the two older branches that were mended", () => {
  const affected = ["3.7.0", "3.44.5", "3.45.6", "3.49.1", "3.50.6", "3.51.2", "unknown"];
  const mended = ["3.44.6", "3.50.7", "3.51.3", "3.51.10", "3.53.0", "4.0.0"];
  expect([...affected, ...mended].filter(hasWalResetBug)).toEqual(affected);
});

test("writers and readers tell SQLite to flush the drive", async () => {
  await using file = await newFile();
  const reader = await openSql(file.path, { readOnly: true });
  for (const sql of [file.sql, reader]) {
    expect(["fullfsync", "checkpoint_fullfsync"].map((name) => sql.prepare(`PRAGMA ${name}`).rows()[0][0])).toEqual([
      1, 1,
    ]);
  }
  await reader.close();
});

const copiesOnThread = !hasWalResetBug(new Database(":memory:").query("SELECT sqlite_version()").values()[0][0]);

test.skipIf(!copiesOnThread)(
  "during a copy nothing commits, reads see every write, and a failed one undoes only itself",
  async () => {
    await using file = await newFile();
    const { sql, put } = file;
    sql.transaction(() => put.run(1, null), MANY_PAGES);
    await setImmediate();
    sql.transaction(() => put.run(2, null));
    const failing = () => {
      put.run(3, null);
      throw new Error("stopped");
    };
    expect(() => sql.transaction(failing)).toThrow("stopped");
    expect([sql.reading(file.ids), file.committedIds()]).toEqual([[1, 2], [1]]);
    await sql.sync();
    expect(file.committedIds()).toEqual([1, 2]);
  },
);

test.skipIf(!copiesOnThread)("what waits in memory for a copy is bounded", async () => {
  await using file = await newFile();
  const { sql, put } = file;
  sql.transaction(() => put.run(1, null), MANY_PAGES);
  await setImmediate();
  sql.transaction(() => put.run(2, null), 40_000);
  expect(() => sql.transaction(() => put.run(3, null))).toThrow(expect.objectContaining({ code: "overloaded" }));
  expect(sql.writePause).toBeInstanceOf(Promise);
  await sql.writePause;
  sql.transaction(() => put.run(4, null));
  expect(file.ids()).toEqual([1, 2, 4]);
});

test("the write-ahead file starts again though a write overlaps every copy", async () => {
  await using file = await newFile();
  const value = new Uint8Array(1 << 20);
  for (let round = 0; round < 24; round++) {
    // The sync takes its turn after the copy that the write before has started.
    file.sql.transaction(() => file.put.run(round % 2, value.fill(round)), MANY_PAGES);
    const synced = file.sql.sync();
    await setImmediate();
    file.sql.transaction(() => file.put.run(2, Uint8Array.of(round)));
    await synced;
  }
  expect(statSync(`${file.path}-wal`).size).toBeLessThan(12 << 20);
  expect(file.sql.prepare("SELECT hex(substr(value, 1, 1)) FROM t").rows().flat()).toEqual(["16", "17", "17"]);
}, 60_000);
