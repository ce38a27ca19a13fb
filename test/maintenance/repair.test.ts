import { afterAll, expect, setDefaultTimeout, test } from "bun:test";
import { copyFileSync, cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { concat, viewOf } from "../../src/base/bytes.ts";
import { open } from "../../src/index.ts";
import { backup } from "../../src/maintenance/backup.ts";
import { repair } from "../../src/maintenance/repair.ts";
import { verify } from "../../src/maintenance/verify.ts";
import { openJournal } from "../../src/platform/disk/wal.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand } from "../support/server.ts";
import {
  damageWrite,
  editFile,
  filesIn,
  flipByte,
  host,
  like,
  likedIn,
  SMALL_SEGMENTS,
  segmentsOf,
  upTo,
} from "./database-fixture.ts";

setDefaultTimeout(60_000);

const templates = newFolder();
afterAll(() => templates[Symbol.dispose]());

/** 60 writes in several segments, of which the store's checkpoint covers the first `saved`. */
async function database(saved, options = {}) {
  const template = join(templates.path, [saved, ...Object.keys(options)].join("-"));
  if (!existsSync(template)) {
    for (const [from, to] of [
      [0, saved],
      [saved, 60],
    ]) {
      const db = await open(template, { ...SMALL_SEGMENTS, ...options });
      await like(db, from, to);
      await db.close();
      if (from === 0) copyFileSync(join(template, "store.db"), `${template}.saved`);
    }
    renameSync(`${template}.saved`, join(template, "store.db"));
  }
  const folder = newFolder();
  const path = join(folder.path, "db");
  cpSync(template, path, { recursive: true });
  return { ...folder, path, store: join(path, "store.db") };
}

/** Repairs, and checks all that must hold of any repair. Gives the outcome and the likes that are left. */
async function repaired(path) {
  const before = filesIn(path);
  expect((await verify(host, path)).ok).toBe(false);
  expect((await repair(host, path, () => false)).repaired).toBe(false);
  expect(filesIn(path)).toEqual(before);
  const outcome = await repair(host, path, () => true);
  expect({ ...filesIn(path), ...filesIn(outcome.originals) }).toMatchObject(before);
  expect((await verify(host, path)).problems).toEqual([]);
  const liked = await likedIn(path);
  const db = await open(path);
  await like(db, 900, 901);
  await db.close();
  expect(await likedIn(path)).toEqual([...liked, 900]);
  return { ...outcome, liked, lost: outcome.losses.join("\n") };
}

test("a sound database, even with a torn tail, verifies and needs no repair", async () => {
  using db = await database(20);
  editFile(segmentsOf(db.path).at(-1), (bytes) => concat([bytes, Buffer.from("torn")]));
  expect(await verify(host, db.path)).toMatchObject({ ok: true, log: { firstSeqno: 1, tornBytes: 4 } });
  expect(await repair(host, db.path, () => true)).toMatchObject({ repaired: false, problems: [] });
});

test("damage after the checkpoint loses the writes from there on, and says so", async () => {
  using db = await database(20);
  const segment = damageWrite(db.path, 40);
  await expect(open(db.path)).rejects.toMatchObject({ code: "corrupt", message: expect.stringContaining(segment) });
  const { liked, lost, problems } = await repaired(db.path);
  expect(liked).toEqual(upTo(40));
  expect(problems[0].message).toContain(segment);
  expect(lost).toContain("19 writes among them are intact");
});

test("damage before the checkpoint loses no data", async () => {
  using db = await database(20);
  damageWrite(db.path, 5);
  const { liked, losses } = await repaired(db.path);
  expect([liked, losses]).toEqual([upTo(60), [expect.stringContaining("The change feed before")]]);
});

test("a damaged header, a damaged salt and swapped segments lose nothing", async () => {
  for (const damage of [
    (paths) => flipByte(paths.at(-1), 3),
    (paths) => editFile(paths[2], (bytes) => bytes.fill(0, 0, 96)),
    ([, second, third]) => {
      const bytes = readFileSync(second);
      renameSync(third, second);
      writeFileSync(third, bytes);
    },
  ]) {
    using db = await database(1);
    damage(segmentsOf(db.path));
    expect((await repaired(db.path)).liked).toEqual(upTo(60));
  }
});

test("a store that is ahead of its log keeps all that it holds, and takes new writes", async () => {
  for (const damage of [
    (path) => rmSync(segmentsOf(path).at(-1)),
    (path) => editFile(segmentsOf(path).at(-1), (bytes) => bytes.subarray(0, 96)),
    (path) => rmSync(join(path, "wal"), { recursive: true }),
  ]) {
    using db = await database(60);
    damage(db.path);
    await expect(open(db.path)).rejects.toMatchObject({ code: "corrupt" });
    expect(await repaired(db.path)).toMatchObject({ store: "keep", liked: upTo(60) });
  }
});

test("rows that were saved ahead of the checkpoint stay, and do not hide new writes", async () => {
  using folder = newFolder();
  const path = join(folder.path, "copy");
  {
    await using db = await open(join(folder.path, "db"));
    await like(db, 0, 3);
    for (const number of upTo(5)) await db.entities.put({ entity: "post", metadata: { number } });
    await backup(host, join(folder.path, "db"), path);
  }
  damageWrite(path, 1);
  expect(await repaired(path)).toMatchObject({ liked: [0], lost: expect.stringContaining("lost only in part") });
  await using db = await open(path);
  expect((await db.entities.get({ entity: "post" })).metadata).toEqual({ number: 4 });
  await db.entities.put({ entity: "post", metadata: { number: 5 } });
  expect((await db.entities.get({ entity: "post" })).metadata).toEqual({ number: 5 });
});

test("a foreign segment is set aside", async () => {
  using db = await database(60);
  using other = await database(20);
  copyFileSync(segmentsOf(other.path)[1], segmentsOf(db.path)[1]);
  expect(await repaired(db.path)).toMatchObject({ liked: upTo(60), lost: expect.stringContaining("another database") });
});

test.each([
  ["header", (bytes) => bytes.fill(0x55, 0, 100)],
  ["length", (bytes) => bytes.subarray(0, 8192)],
  ["table definition", (bytes) => void bytes.write("INTEGRA", bytes.indexOf("INTEGER PRIMARY KEY"))],
  ["row", (bytes) => Buffer.from(bytes.toString("latin1").replaceAll('"databaseId"', '"databaseID"'), "latin1")],
])("a store with a damaged %s is rebuilt from a log that is whole", async (_part, damage) => {
  using db = await database(60);
  editFile(db.store, damage);
  expect(await repaired(db.path)).toMatchObject({ store: "rebuild", losses: [], liked: upTo(60) });
});

test("with a damaged store and a log that has been released, only --start-empty goes on", async () => {
  using db = await database(60, { keepSegments: 0 });
  editFile(db.store, (bytes) => bytes.fill(0x55, 0, 100));
  const refused = await runCommand(["repair", "--dir", db.path, "--yes"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("--start-empty") });
  expect(await repaired(db.path)).toMatchObject({
    store: "empty",
    liked: [],
    lost: expect.stringContaining("All data"),
  });
});

test("a record whose CRC holds but whose hash does not is found", async () => {
  using db = await database(60);
  editFile(segmentsOf(db.path)[0], (bytes) => {
    const frame = bytes.subarray(96, 96 + 40 + bytes.readUInt32LE(96));
    frame[8] ^= 1;
    const covered = concat([
      bytes.subarray(48, 56),
      Uint8Array.of(96, 0, 0, 0, 0, 0, 0, 0),
      frame.subarray(0, 4),
      frame.subarray(8),
    ]);
    viewOf(frame).setUint32(4, crc32c(host.core, covered), true);
  });
  expect((await verify(host, db.path)).problems).toEqual([{ part: "log", message: expect.stringContaining("BLAKE3") }]);
});

test("a repair that died between moving the old log out and the new one in is finished", async () => {
  using db = await database(20);
  mkdirSync(join(db.path, "repairing"));
  renameSync(join(db.path, "wal"), join(db.path, "repairing/wal"));
  await repair(host, db.path, () => true);
  expect(await likedIn(db.path)).toEqual(upTo(60));
});

test("a journal on its own verifies after a release, and is repaired up to its damage", async () => {
  using folder = newFolder();
  const journal = await openJournal(folder.path, { segmentSizeBytes: 4096 });
  const seqnos = [];
  for (const letter of "abcde") seqnos.push(await journal.append(letter.repeat(3000)));
  await journal.release(seqnos[1] - 1);
  await journal.saveCursor("reader", seqnos[4]);
  await expect(repair(host, folder.path, () => true)).rejects.toMatchObject({ code: "locked" });
  await journal.close();
  expect((await verify(host, folder.path)).problems).toEqual([]);
  flipByte(segmentsOf(folder.path)[2], 1000);
  await repair(host, folder.path, () => true);
  await using again = await openJournal(folder.path);
  expect((await Array.fromAsync(again.read())).map(({ data }) => String.fromCharCode(data[0]))).toEqual(["b", "c"]);
  expect(await again.append("new")).toBeGreaterThan(again.cursor("reader"));
});

test("the commands report damage, ask before they repair, and exit accordingly", async () => {
  using db = await database(20);
  const run = (args, input) => runCommand([...args, "--dir", db.path], { input });
  damageWrite(db.path, 40);
  const damaged = await run(["verify", "--json"]);
  expect([damaged.code, JSON.parse(damaged.stdout).ok]).toEqual([1, false]);
  for (const answer of ["", "n\n"]) {
    expect(await run(["repair"], answer)).toMatchObject({ code: 1, stdout: "Nothing was changed.\n" });
  }
  expect(await run(["repair"], "y\n")).toMatchObject({ code: 0, stderr: expect.stringContaining("What will be lost") });
  expect(await run(["verify"])).toMatchObject({ code: 0, stdout: expect.stringContaining("OK") });
  const mistyped = await runCommand(["verify", "--dir", `${db.path}x`]);
  expect(mistyped).toMatchObject({ code: 1, stderr: expect.stringContaining("there is no database") });
});

test("verify promises no clean-up of a cut log that the next open would refuse", async () => {
  using db = await database(60);
  editFile(segmentsOf(db.path).at(-1), (bytes) => bytes.subarray(0, bytes.lastIndexOf("entity-0059") + 20));
  const { code, stdout } = await runCommand(["verify", "--dir", db.path]);
  expect([code, stdout]).toEqual([1, expect.not.stringContaining("the next open")]);
});
