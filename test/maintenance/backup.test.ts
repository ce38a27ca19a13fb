import { expect, setDefaultTimeout, test } from "bun:test";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { open } from "../../src/index.ts";
import { backup, restore } from "../../src/maintenance/backup.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand } from "../support/server.ts";
import {
  damageWrite,
  editFile,
  filesIn,
  host,
  like,
  likedIn,
  SMALL_SEGMENTS,
  segmentsOf,
  upTo,
} from "./database-fixture.ts";

setDefaultTimeout(60_000);

async function make(path, writes) {
  await using db = await open(path, SMALL_SEGMENTS);
  await like(db, 0, writes);
}

test("a backup taken while another process writes, checkpoints and releases holds an exact prefix of its writes", async () => {
  using folder = newFolder();
  const at = (name) => join(folder.path, name);
  await using db = await open(at("db"), { segmentSizeBytes: 4096, keepSegments: 0 });
  let [written, writing] = [0, true];
  const writer = (async () => {
    for (; writing; written++) {
      await db.record([
        { entity: "total", signal: "like" },
        { entity: `slot-${written % 7}`, signal: "like" },
      ]);
      if (written % 25 === 0) await db.checkpoint();
    }
  })();
  try {
    expect(await runCommand(["verify", "--dir", at("db")])).toMatchObject({ code: 0 });
    for (const name of ["first", "second"]) {
      const before = written;
      expect(await runCommand(["backup", at(name), "--dir", at("db")])).toMatchObject({ code: 0, stderr: "" });
      await restore(host, at(name), at(`${name}-restored`), false);
      await using copy = await open(at(`${name}-restored`));
      const candidates = ["total", ...upTo(7).map((slot) => `slot-${slot}`)];
      const { results } = await copy.rank({ candidates, by: "like.count.all" });
      const counts = Object.fromEntries(results.map(({ entity, value }) => [entity, value]));
      expect(counts.total).toBeGreaterThanOrEqual(Math.max(before, 1));
      for (const slot of upTo(7)) expect(counts[`slot-${slot}`]).toBe(Math.ceil((counts.total - slot) / 7));
    }
  } finally {
    writing = false;
    await writer;
  }
});

test("a backup overwrites nothing, and a damaged database leaves none behind", async () => {
  using folder = newFolder();
  const at = (name) => join(folder.path, name);
  await make(at("db"), 30);
  await backup(host, at("db"), at("copy"));
  await expect(backup(host, at("db"), at("copy"))).rejects.toMatchObject({ code: "conflict" });
  for (const write of [3, 29]) {
    cpSync(at("copy"), at("db"), { recursive: true });
    const segment = damageWrite(at("db"), write);
    await expect(backup(host, at("db"), at("bad"))).rejects.toMatchObject({
      code: "corrupt",
      message: expect.stringContaining(segment),
    });
  }
  expect(readdirSync(folder.path).sort()).toEqual(["copy", "db"]);
});

test("restore replaces a database only when told to, never an open one, and keeps it", async () => {
  using folder = newFolder();
  const at = (name) => join(folder.path, name);
  await make(at("db"), 10);
  await backup(host, at("db"), at("copy"));
  const db = await open(at("db"));
  await like(db, 10, 20);
  await expect(restore(host, at("copy"), at("db"), true)).rejects.toMatchObject({ code: "locked" });
  await db.close();
  const args = ["restore", at("copy"), "--dir", at("db"), "--json"];
  expect(await runCommand(args)).toMatchObject({ code: 1, stderr: expect.stringContaining("--replace") });
  const { originals } = JSON.parse((await runCommand([...args, "--replace"])).stdout);
  expect([await likedIn(at("db")), await likedIn(originals)]).toEqual([upTo(10), upTo(20)]);
});

test("a backup that is damaged or cut short is refused, and the directory stays as it was", async () => {
  for (const damage of [
    (path) => damageWrite(path, 3),
    (path) => editFile(segmentsOf(path)[0], (bytes) => bytes.subarray(0, -100)),
  ]) {
    using folder = newFolder();
    const at = (name) => join(folder.path, name);
    const db = await open(at("db"));
    await like(db, 0, 5);
    await backup(host, at("db"), at("copy"));
    await db.close();
    damage(at("copy"));
    const before = filesIn(at("db"));
    await expect(restore(host, at("copy"), at("db"), true)).rejects.toMatchObject({ code: "corrupt" });
    expect([filesIn(at("db")), existsSync(at("db/restoring"))]).toEqual([before, false]);
  }
});
