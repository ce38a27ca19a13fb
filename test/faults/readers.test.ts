import { expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "../../src/index.ts";
import { verify } from "../../src/maintenance/verify.ts";
import { host } from "../maintenance/database-fixture.ts";
import { newFolder } from "../support/folders.ts";
import { SHORT_LOG, storePath } from "./fixture.ts";

const SOURCE = join(import.meta.dirname, "../../src");
const PADDING = "x".repeat(3000);

/** Runs a script in a process of its own, up to its first line of output. */
async function start(script) {
  const child = spawn(process.execPath, ["-e", script], { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const line = async () => String((await once(child.stdout, "data"))[0]).trim();
  const kill = () => child.kill("SIGKILL") && exited;
  await line();
  return { ask: () => child.stdin.write("\n") && line(), kill, [Symbol.asyncDispose]: async () => await kill() };
}

const startWriter = (folder) =>
  start(`const { open } = await import(${JSON.stringify(`${SOURCE}/index.ts`)});
    const db = await open(${JSON.stringify(folder.path)});
    await db.entities.put({ entity: "first", metadata: { kept: true } });
    console.log("written");
    for await (const _ of console) void db;`);

/** Holds a snapshot as `verify` does, and checks it when asked. */
const startReader = (folder) =>
  start(`const { maintenanceHost } = await import(${JSON.stringify(`${SOURCE}/platform/disk/maintenance-host.ts`)});
    const store = await (await maintenanceHost()).snapshotStore(${JSON.stringify(folder.path)});
    console.log("reading");
    for await (const _ of console) console.log(JSON.stringify(store.check()));`);

test.each(["before", "after"])(
  "a reader that began %s a crash holds up no write, and its snapshot stays whole",
  async (when) => {
    using folder = newFolder();
    await using writer = await startWriter(folder);
    if (when === "after") await writer.kill();
    await using reader = await startReader(folder);
    await writer.kill();
    {
      await using db = await open(folder.path, SHORT_LOG);
      // Enough for copies of the write-ahead file, which the reader stops short.
      for (let round = 0; round < 3; round++) {
        const metadata = { round, padding: PADDING.repeat(10) };
        await Promise.all(Array.from({ length: 20 }, (_, entity) => db.entities.put({ entity, metadata })));
        await db.checkpoint();
      }
      await db.compact();
      expect(db.stats().shards[0].checkpoints.failures).toBe(0);
    }
    expect(await reader.ask()).toBe("[]");
    await reader.kill();
    await using db = await open(folder.path);
    expect(await db.entities.get({ entity: "first" })).toMatchObject({ metadata: { kept: true } });
    expect(await db.entities.get({ entity: 19 })).toMatchObject({ metadata: { round: 2 } });
  },
  60_000,
);

test("a reader that closes last neither copies nor deletes the write-ahead file", async () => {
  using folder = newFolder();
  await (await startWriter(folder)).kill();
  const files = () => [readFileSync(storePath(folder)), readFileSync(`${storePath(folder)}-wal`)];
  const before = files();
  expect(await verify(host, folder.path)).toMatchObject({ ok: true });
  expect(files()).toEqual(before);
});
