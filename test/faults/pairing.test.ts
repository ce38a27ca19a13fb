import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { checkpointWrite, readCheckpoint } from "../../src/engine/checkpoint-record.ts";
import { open } from "../../src/index.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand } from "../support/server.ts";
import { answersIn, fill, SHORT_LOG, storePath } from "./fixture.ts";

const SLOW_MS = 60_000;
const walPath = (folder) => join(folder.path, "wal");
const logFiles = (folder) =>
  readdirSync(walPath(folder)).map((name) => [name, readFileSync(join(walPath(folder), name))]);

/** Twice, since a refused open must leave nothing behind that lets the next one pass. */
async function expectRefusal(folder, problem) {
  const before = logFiles(folder);
  for (let attempt = 0; attempt < 2; attempt++) {
    const opening = open(folder.path, SHORT_LOG).then((db) => db.close());
    await expect(opening).rejects.toMatchObject({ code: "corrupt", message: expect.stringMatching(problem) });
  }
  expect(logFiles(folder)).toEqual(before);
  const { code, stdout } = await runCommand(["verify", "--dir", folder.path, "--json"]);
  expect([code, JSON.parse(stdout).ok]).toEqual([1, false]);
}

function changeStore(folder, statement) {
  using sqlite = new Database(storePath(folder));
  expect(sqlite.run(statement).changes).toBeGreaterThan(0);
}

test(
  "a store that is newer than its log is refused, and opens once the right log is back",
  async () => {
    using folder = newFolder();
    using old = newFolder();
    using right = newFolder();
    await fill(folder);
    cpSync(walPath(folder), old.path, { recursive: true });
    await fill(folder);
    const answers = await answersIn(folder);
    cpSync(walPath(folder), right.path, { recursive: true });
    cpSync(old.path, walPath(folder), { recursive: true });
    await expectRefusal(folder, /the store is newer/);
    cpSync(right.path, walPath(folder), { recursive: true });
    expect(await answersIn(folder)).toEqual(answers);
  },
  SLOW_MS,
);

const LOSSES = {
  missing: (folder) => rmSync(storePath(folder)),
  empty: (folder) => truncateSync(storePath(folder), 0),
  old: (folder, old) => cpSync(storePath(old), storePath(folder)),
};

test.each(Object.keys(LOSSES))(
  "a store that is %s is rebuilt from a whole log, and refused beside a released one",
  async (loss) => {
    for (const options of [{}, SHORT_LOG]) {
      using folder = newFolder();
      using old = newFolder();
      await fill(folder, options);
      cpSync(storePath(folder), storePath(old));
      await fill(folder, options, 6);
      const answers = await answersIn(folder, options);
      LOSSES[loss](folder, old);
      if (options === SHORT_LOG) await expectRefusal(folder, /the log starts at/);
      else expect(await answersIn(folder)).toEqual(answers);
    }
  },
  SLOW_MS,
);

test(
  "the store of another database is refused",
  async () => {
    using folder = newFolder();
    using other = newFolder();
    await fill(folder);
    await fill(other, {}, 1);
    cpSync(storePath(other), storePath(folder));
    await expectRefusal(folder, /belongs to database/);
  },
  SLOW_MS,
);

test(
  "a store that is cut short is refused",
  async () => {
    using folder = newFolder();
    await fill(folder, SHORT_LOG);
    truncateSync(storePath(folder), statSync(storePath(folder)).size / 2);
    await expectRefusal(folder, /malformed/);
  },
  SLOW_MS,
);

// With the whole log there, taking any of these for a new store would count every event twice.
test.each([
  ["is empty", "UPDATE ebbdb_rows SET value = x'' WHERE namespace = 'checkpoint'", /checksum/],
  ["is cut short", "UPDATE ebbdb_rows SET value = substr(value, 1, 40) WHERE namespace = 'checkpoint'", /checksum/],
  ["has lost its state", "DELETE FROM ebbdb_rows WHERE namespace = 'state'", /does not match its checkpoint/],
  ["has lost all but its state", "DELETE FROM ebbdb_rows WHERE namespace = 'checkpoint'", /no checkpoint/],
])(
  "a checkpoint that %s is refused",
  async (_, statement, problem) => {
    using folder = newFolder();
    await fill(folder);
    changeStore(folder, statement);
    await expectRefusal(folder, problem);
  },
  SLOW_MS,
);

test(
  "a checkpoint beside the state of a later one is refused",
  async () => {
    using folder = newFolder();
    const withStore = async (work) => {
      const store = await openStore(storePath(folder), await loadCore());
      const result = work(store);
      await store.close();
      return result;
    };
    await fill(folder);
    const earlier = await withStore(readCheckpoint);
    await fill(folder);
    await withStore((store) => store.writeBatch([checkpointWrite(earlier)]));
    await expectRefusal(folder, /does not match its checkpoint/);
  },
  SLOW_MS,
);
