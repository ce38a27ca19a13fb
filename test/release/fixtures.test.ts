import { afterEach, expect, setSystemTime, test } from "bun:test";
import { join } from "node:path";
import { open } from "ebbdb";
import { openJournal } from "ebbdb/wal";
import { newFolder } from "../support/folders.ts";
import { expectContent } from "./expect-content.ts";
import { eventsOf, NOW, SOURCE } from "./fixture-content.ts";
import { copyOf, ebbdb, readJson, V1 } from "./released.ts";

afterEach(() => setSystemTime());

test("the version 1 database verifies, and gives its answers before and after compaction", async () => {
  using folder = copyOf("database");
  expect(await ebbdb(["verify", "--dir", folder.path])).toMatchObject({ code: 0 });
  // The stored identities are still inside the duplicate window only at the time of writing.
  setSystemTime(NOW);
  await using db = await open(folder.path);
  await expectContent(db);
  await db.compact();
  await expectContent(db);
  expect(await db.importProgress(SOURCE)).toBe(60);
  expect(await db.record([0, 1, 2].map((round) => eventsOf(round)[5]))).toMatchObject({ duplicates: 3 });
  for (const key of readJson("keys.json")) {
    expect(await db.keys.verify(key)).toMatchObject({ scopes: ["read"] });
  }
}, 30_000);

test("a version 1 export reads back whole", async () => {
  using folder = newFolder();
  expect(await ebbdb(["import", join(V1, "export.jsonl.gz"), "--dir", folder.path])).toMatchObject({ code: 0 });
  await using db = await open(folder.path);
  await expectContent(db);
}, 30_000);

test("the version 1 journal gives its records and its cursor", async () => {
  using folder = copyOf("journal");
  await using journal = await openJournal(folder.path);
  const records = await Array.fromAsync(journal.read({ from: journal.cursor("reader") + 1 }));
  expect(records.map(({ data }) => Buffer.from(data).toString())).toEqual(["second"]);
});
