import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createHandler } from "../../routes/handler.ts";
import { databaseSettings, loadSettings } from "../../src/config.ts";
import { agentNamed } from "../claims/harness.ts";
import { Machine } from "../simulation/machine.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand, startServer } from "../support/server.ts";
import { failing } from "../support/simulated-faults.ts";

const BATCH = 200;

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
function smallFileSystem() {
  const folder = newFolder();
  const { status, stderr, error } = spawnSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", folder.path]);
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
  async function serveOn(fileSystem) {
    const env = { EBBDB_SEGMENT_SIZE_BYTES: "1MiB", EBBDB_CHECKPOINT_RECORDS: "16" };
    const server = await startServer({ dir: join(fileSystem.path, "data"), key: null, env });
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

  test("a server that was stopped before the disk filled does not start until there is room, and loses nothing", async () => {
    using fileSystem = smallFileSystem();
    await using server = await serveOn(fileSystem);
    await server.client.write();
    await server.kill("SIGTERM");
    server.fill();
    await expect(server.start()).rejects.toThrow(/could not open .*store\.db/);
    rmSync(join(fileSystem.path, "ballast"));
    await server.start();
    expect(await server.client.counted()).toBe(1);
  }, 120_000);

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
