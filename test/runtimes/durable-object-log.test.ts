import { Database as Sqlite } from "bun:sqlite";
import { expect, test } from "bun:test";
import { systemClock } from "../../src/base/clock.ts";
import { SqlLog } from "../../src/platform/workers/log.ts";
import { objectSql } from "../../src/platform/workers/sql.ts";
import { core, settingsWith } from "../log/journal-fixture.ts";
import { entryOf, logConformance, readAll } from "../log/log-conformance.ts";

/** A Durable Object's storage on SQLite in memory, where a test can reach the rows. workers.test.ts has the real one. */
function newStorage(overrides = { keepSegments: 0 }) {
  const sqlite = new Sqlite(":memory:");
  const exec = (text, ...parameters) => ({ raw: () => sqlite.query(text).values(...parameters) ?? [] });
  const sql = {
    exec,
    get databaseSize() {
      return sqlite.query("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").values()[0][0];
    },
  };
  const storage = { sql, transactionSync: (work) => sqlite.transaction(work)(), sync: async () => {} };
  const settings = { ...settingsWith(overrides), maxStorageBytes: 2 ** 30 };
  const open = (hooks) => new SqlLog({ sql: objectSql(storage), core, clock: systemClock, settings, ...hooks });
  return { sqlite, storage, open };
}

const write = (log, text) => log.append(entryOf(text)).durable;

logConformance("SqlLog", () => {
  const { open } = newStorage();
  return { log: open(), reopen: open };
});

test("a row over 2 MB is refused, which the local runtime would take", () => {
  const statement = objectSql(newStorage().storage).prepare("SELECT length(?)");
  expect(statement.rows(new Uint8Array(2_000_000))).toEqual([[2_000_000]]);
  expect(() => statement.rows(new Uint8Array(2_000_001))).toThrow(expect.objectContaining({ code: "too_large" }));
});

test("released records are kept for the change feed, up to a size, and the log's end is never forgotten", async () => {
  const { open } = newStorage({ keepSegments: 2, segmentSizeBytes: 5000 });
  const log = open();
  for (let count = 0; count < 30; count++) await write(log, "x".repeat(926));
  await log.release(30);
  expect([log.firstSeqno, open().firstSeqno, open().lastSeqno]).toEqual([20, 20, 30]);
});

test.each([
  ["a changed byte", "UPDATE ebbdb_log SET frames = unhex(replace(hex(frames), '747776', '747777')) WHERE id = 128"],
  ["a missing batch", "DELETE FROM ebbdb_log WHERE id = 128"],
  ["a missing piece", "DELETE FROM ebbdb_log WHERE id = 3 * 64 + 1"],
])("%s is reported", async (_, damage) => {
  const { open, sqlite } = newStorage();
  const log = open();
  for (const text of ["one", "twv", "3".repeat(3 << 20), "four"]) await write(log, text);
  sqlite.run(damage);
  await expect(readAll(open())).rejects.toMatchObject({ code: "corrupt" });
});

test("a newer format is refused", () => {
  const { open, sqlite } = newStorage();
  open();
  sqlite.run("UPDATE ebbdb_log_format SET version = 2");
  expect(open).toThrow(expect.objectContaining({ code: "unsupported_format" }));
});

test("a record whose sync failed is neither acknowledged nor shown, and the failure is reported", async () => {
  const { open, storage } = newStorage();
  const reported = [];
  const log = open({ onFailure: ({ message }) => reported.push(message) });
  storage.sync = () => Promise.reject(new Error("storage is gone"));
  await expect(write(log, "unsure")).rejects.toMatchObject({ code: "unavailable" });
  expect([log.lastSeqno, await log.read(1, 100)]).toEqual([0, []]);
  expect(reported).toEqual(["could not write to the log: storage is gone"]);
});
