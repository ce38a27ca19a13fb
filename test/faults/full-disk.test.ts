import { Database as Sqlite } from "bun:sqlite";
import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createHandler } from "../../routes/handler.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { open } from "../../src/index.ts";
import { restore } from "../../src/maintenance/backup.ts";
import { openSql } from "../../src/platform/disk/sqlite-file.ts";
import { agentNamed } from "../claims/harness.ts";
import { host } from "../maintenance/database-fixture.ts";
import { DENO, NODE } from "../runtimes/runtimes.ts";
import { Machine } from "../simulation/machine.ts";
import { newFolder } from "../support/folders.ts";
import { EBBDB, runCommand, startServer } from "../support/server.ts";
import { failing } from "../support/simulated-faults.ts";
import { answersIn, fill as fillDatabase } from "./fixture.ts";

const BATCH = 200;
const COMMANDS = { Bun: EBBDB, Node: [NODE, EBBDB[1]], Deno: [DENO, "run", "-A", EBBDB[1]] };

/** A client that counts what it is promised. Each batch has its own IDs, so that one sent again counts once. */
function clientOf(send) {
  const call = async (method, path, body) => {
    const headers = { "content-type": "application/json" };
    const response = await send(path, { method, headers, body: body && JSON.stringify(body) });
    return { status: response.status, retryAfter: response.headers.get("retry-after"), ...(await response.json()) };
  };
  const client = {
    call,
    batches: 0,
    async write() {
      const id = (index) => `${client.batches}-${index}`;
      const events = Array.from({ length: BATCH }, (_, index) => ({
        entity: index % 50,
        signal: "like",
        id: id(index),
      }));
      const answer = await call("POST", "/v1/events", events);
      if (answer.status === 200) client.batches++;
      return answer;
    },
    async writeUntilRefused() {
      for (let tries = 0; tries < 2000; tries++) {
        const answer = await client.write();
        if (answer.status !== 200) return answer;
      }
      throw new Error("no write was refused");
    },
    async counted() {
      const { status, results } = await call("GET", "/v1/top?by=like.count.all&limit=100");
      expect(status).toBe(200);
      return results.reduce((total, { value }) => total + value, 0) / BATCH;
    },
  };
  return client;
}

const storeFails = (kind, error) => (machine) => machine.sqlite.inject((step) => step === kind && { error });

test.each([
  ["the log has no room", 507, /ENOSPC/, ({ disk }) => disk.inject(failing(["write"], { code: "ENOSPC" }))],
  ["the log's writes fail", 503, /EIO/, ({ disk }) => disk.inject(failing(["write"]))],
  ["the log's syncs fail", 503, /EIO/, ({ disk }) => disk.inject(failing(["sync"]))],
  ["the store has no room", 507, /disk is full/, storeFails("commit", "SQLITE_FULL")],
  ["the store's writes fail", 503, /I\/O error/, storeFails("commit", "SQLITE_IOERR")],
  ["the store's syncs fail", 503, /I\/O error/, storeFails("synced", "SQLITE_IOERR")],
])("while %s, reads go on, writes get %d and /readyz says why; then writing resumes", async (_, status, why, fault) => {
  using machine = new Machine(1);
  const settings = loadSettings(databaseSettings, { options: { segmentSizeBytes: 65_536, checkpointRecords: 4 } });
  const connect = async () => {
    const { db } = await machine.run(machine.boot(settings));
    return createHandler(db, { allowAnonymous: true, log: () => {} });
  };
  let handler = await connect();
  const client = clientOf((path, init) => machine.run(handler.fetch(new Request(`http://localhost${path}`, init))));
  await client.write();
  const mend = fault(machine);
  const refusal = { status, retryAfter: "1", detail: expect.stringMatching(why) };
  expect(await client.writeUntilRefused()).toMatchObject(refusal);

  await machine.clock.advance(5000);
  expect(await client.write()).toMatchObject(refusal);
  expect(await client.call("PUT", "/v1/entities/item/1", { a: 1 })).toMatchObject(refusal);
  expect(await client.call("GET", "/readyz")).toMatchObject({ status: 503, detail: expect.stringMatching(why) });
  expect(await client.call("GET", "/healthz")).toMatchObject({ status: "ok" });
  expect(await client.counted()).toBe(client.batches);

  mend();
  await machine.clock.advance(2000);
  expect(await client.call("GET", "/readyz")).toMatchObject({ status: "ready" });
  expect(await client.write()).toMatchObject({ status: 200 });
  machine.crash("power cut");
  handler = await connect();
  expect(await client.counted()).toBe(client.batches);
});

/** A file system of 8 MiB in a folder of its own, or the reason why there can be none. */
function smallFileSystem(size = "8m") {
  const folder = newFolder();
  const { status, stderr, error } = spawnSync("mount", ["-t", "tmpfs", "-o", `size=${size}`, "tmpfs", folder.path]);
  const dispose = () => {
    if (status === 0) spawnSync("umount", [folder.path]);
    folder[Symbol.dispose]();
  };
  const refusal = status === 0 ? undefined : (error?.message ?? String(stderr).split("\n")[0]);
  return { path: folder.path, refusal, [Symbol.dispose]: dispose };
}

const mountRefusal = (() => {
  using trial = smallFileSystem();
  return trial.refusal;
})();
if (mountRefusal)
  console.warn(`Skipping the tests on a really full file system, as none can be mounted: ${mountRefusal}`);

describe.skipIf(mountRefusal !== undefined)("on a file system that is really full", () => {
  async function serveOn(fileSystem, command = EBBDB) {
    const env = { EBBDB_SEGMENT_SIZE_BYTES: "1MiB", EBBDB_CHECKPOINT_RECORDS: "16" };
    const server = await startServer({ dir: join(fileSystem.path, "data"), key: null, env, command });
    const client = clientOf((path, init) => fetch(server.url + path, init));
    const ballast = join(fileSystem.path, "ballast");
    const fill = () => expect(() => writeFileSync(ballast, new Uint8Array(8 << 20), { flag: "a" })).toThrow("ENOSPC");
    const resume = async () => {
      rmSync(ballast);
      while ((await client.write()).status !== 200) await Bun.sleep(100);
      expect(await client.call("GET", "/readyz")).toMatchObject({ status: "ready" });
      expect(await client.counted()).toBe(client.batches);
      await server.restart();
      expect(await client.counted()).toBe(client.batches);
      expect((await runCommand(["verify", "--dir", server.dir])).code).toBe(0);
    };
    return Object.assign(server, { client, fill, resume });
  }

  /** The log or the store may find a little room of its own, so only a lasting refusal counts. */
  async function expectRefusals({ client, fill }) {
    let readiness;
    do {
      fill();
      expect(await client.writeUntilRefused()).toMatchObject({ status: 507, retryAfter: "1" });
      readiness = await client.call("GET", "/readyz");
    } while (readiness.status === "ready");
    expect(readiness).toMatchObject({ status: 503, detail: expect.stringMatching(/no space|disk is full/i) });
    expect((await client.counted()) - client.batches).toBeOneOf([0, 1]);
  }

  test("reads go on, writes get 507 and /readyz says why; then writing resumes", async () => {
    using fileSystem = smallFileSystem();
    await using server = await serveOn(fileSystem);
    const { client } = server;
    const topic = { subject: "s", predicate: "p" };
    const claim = await (await agentNamed(1)).assertion({ ...topic, object: "kept" });
    expect(await client.call("POST", "/v1/assertions", claim)).toMatchObject({ status: 202 });
    for (let batch = 0; batch < 20; batch++) await client.write();
    await expectRefusals(server);
    expect(await client.call("GET", `/v1/resolve?${new URLSearchParams(topic)}`)).toMatchObject({ object: "kept" });
    await server.resume();
  }, 120_000);

  test.each(Object.keys(COMMANDS))(
    "on %s, a server that was stopped before the disk filled serves reads, and writing resumes",
    async (runtime) => {
      using fileSystem = smallFileSystem();
      await using server = await serveOn(fileSystem, COMMANDS[runtime]);
      const { client } = server;
      await client.write();
      expect(await server.kill("SIGTERM")).toBe(0);
      // As every release leaves it, with neither of the files that SQLite needs beside it.
      expect(readdirSync(server.dir).filter((name) => name.startsWith("store"))).toEqual(["store.db"]);
      server.fill();
      await server.start();
      expect(await client.counted()).toBe(1);
      expect(await client.write()).toMatchObject({ status: 507, retryAfter: "1" });
      expect(await client.call("GET", "/readyz")).toMatchObject({ status: 503, code: "disk_full" });
      // Past the first attempts to recover.
      await Bun.sleep(400);
      expect(await client.counted()).toBe(1);
      await server.resume();
    },
    120_000,
  );

  test("rows that a power cut took from the store are served from the log, and saved once there is room", async () => {
    using fileSystem = smallFileSystem();
    using earlier = newFolder();
    const [dir, ballast] = [join(fileSystem.path, "data"), join(fileSystem.path, "ballast")];
    await (await open(dir)).close();
    copyFileSync(join(dir, "store.db"), join(earlier.path, "store.db"));
    {
      await using db = await open(dir);
      await db.entities.put({ entity: 1, metadata: { title: "one" } });
    }
    copyFileSync(join(earlier.path, "store.db"), join(dir, "store.db"));
    expect(() => writeFileSync(ballast, new Uint8Array(8 << 20))).toThrow("ENOSPC");
    await using db = await open(dir);
    expect(await db.entities.get({ entity: 1 })).toMatchObject({ metadata: { title: "one" } });
    await expect(db.checkpoint()).rejects.toMatchObject({ code: "disk_full" });
    rmSync(ballast);
    while (db.failure) await Bun.sleep(20);
    await db.checkpoint();
    expect(await db.entities.get({ entity: 1 })).toMatchObject({ metadata: { title: "one" } });
  }, 60_000);

  test("a crashed database can be exported to another disk", async () => {
    using fileSystem = smallFileSystem();
    using elsewhere = newFolder();
    await using server = await serveOn(fileSystem);
    await server.client.write();
    await server.kill("SIGKILL");
    server.fill();
    const { code, stdout, stderr } = await runCommand([
      "export",
      join(elsewhere.path, "all.jsonl"),
      "--dir",
      server.dir,
    ]);
    expect([code, stdout, stderr]).toEqual([
      0,
      expect.stringContaining("200 events"),
      expect.stringMatching(/full|space/),
    ]);
  }, 60_000);

  test("reads go on when a long reader has made SQLite's index outgrow the room that is left", async () => {
    using fileSystem = smallFileSystem("24m");
    const [path, ballast] = ["store.db", "ballast"].map((name) => join(fileSystem.path, name));
    const sql = await openSql(path);
    sql.transaction(() => sql.prepare("CREATE TABLE t (id INTEGER PRIMARY KEY, value)").run());
    using reader = new Sqlite(path, { readonly: true });
    reader.run("BEGIN; SELECT * FROM t");
    let rows = 0;
    const write = () => sql.transaction(() => sql.prepare("REPLACE INTO t VALUES (?, zeroblob(4000))").run(rows++));
    // The first 32 KiB of the index cover 4,062 frames, and a frame takes 4,120 bytes.
    while (statSync(`${path}-wal`).size < 4055 * 4120) write();
    await sql.sync();
    expect(() => writeFileSync(ballast, new Uint8Array(24 << 20))).toThrow("ENOSPC");
    truncateSync(ballast, statSync(ballast).size - 56 * 1024);
    while (!sql.failure) write();
    expect(sql.failure).toMatchObject({ code: "disk_full", cause: { code: "SQLITE_IOERR_SHMSIZE" } });
    expect(sql.prepare("SELECT count(*) FROM t").rows()).toEqual([[rows]]);
    rmSync(ballast);
    while (sql.failure) await Bun.sleep(20);
    await sql.close();
  }, 60_000);

  test("a restored database can be read and closed on a disk that has filled since", async () => {
    using fileSystem = smallFileSystem();
    using original = newFolder();
    await fillDatabase(original, {}, 1);
    const restored = { path: join(fileSystem.path, "data") };
    await restore(host, original.path, restored.path, false);
    expect(() => writeFileSync(join(fileSystem.path, "ballast"), new Uint8Array(8 << 20))).toThrow("ENOSPC");
    expect(await answersIn(restored)).toEqual(await answersIn(original));
  }, 60_000);

  test.each(["SIGKILL", "SIGTERM"])(
    "after %s the server starts again for reads, and writing resumes",
    async (signal) => {
      using fileSystem = smallFileSystem();
      await using server = await serveOn(fileSystem);
      for (let batch = 0; batch < 20; batch++) await server.client.write();
      await expectRefusals(server);
      await server.kill(signal);
      server.fill();
      await server.start();
      await expectRefusals(server);
      await server.resume();
    },
    120_000,
  );
});
