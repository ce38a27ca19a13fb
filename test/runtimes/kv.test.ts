import { expect, setDefaultTimeout, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { connect, createSigner, generateAgentKeys } from "../../src/client/index.ts";
import { newFolder } from "../support/folders.ts";
import { measuresOf } from "../support/model.ts";
import { ADMIN_KEY } from "../support/server.ts";
import { DENO, denoServe, newProject, restartable, run } from "./runtimes.ts";

setDefaultTimeout(180_000);

const ENTITIES = 50;
const BATCH_EVENTS = 200;
const LIST_KEYS = `
  using kv = await Deno.openKv("kv.db");
  console.log(JSON.stringify((await Array.fromAsync(kv.list({ prefix: ["ebbdb"] }))).map(({ key }) => key)));`;

/** An instance that may write to no file but the KV's, so that it starts with nothing every time. */
async function startInstance(project) {
  const flags = ["--allow-read", "--allow-write=kv.db", "--allow-env", "--unstable-kv"];
  const env = { EBBDB_ADMIN_KEY: ADMIN_KEY, EBBDB_KV: "kv.db", EBBDB_SNAPSHOT_RECORDS: "20" };
  const start = () => denoServe(flags, "deno-kv.js", { cwd: project.path, env });
  const server = await restartable(start, ADMIN_KEY);
  // Each restart takes another port.
  const send = async (request) => {
    const { pathname, search } = new URL(request.url);
    const body = request.method === "GET" ? undefined : await request.arrayBuffer();
    const { method, headers, signal } = request;
    return fetch(server.url + pathname + search, { method, headers, body, signal, keepalive: false });
  };
  const clientWith = (key) => connect("http://127.0.0.1", { key, fetch: send, retryForMs: 120_000 });
  return Object.assign(server, { db: clientWith(ADMIN_KEY), clientWith });
}

test("the driver keeps its contract on a real KV", async () => {
  const file = join(import.meta.dirname, "kv-driver.deno.js");
  expect(await run([DENO, "test", "--no-check", "--no-lock", "--unstable-kv", file])).toContain("5 passed | 0 failed");
});

test("a KV database that will vanish is refused without Deno's help, and a remote one is taken", async () => {
  using folder = newFolder();
  const file = join(import.meta.dirname, "kv-location.deno.js");
  const flags = ["--no-check", "--no-lock", "--unstable-kv", "--allow-env", "--allow-net=127.0.0.1", "--allow-read"];
  const command = [DENO, "test", ...flags, `--allow-write=${folder.path}`, file, "--", folder.path];
  expect(await run(command, { cwd: import.meta.dirname })).toContain("19 passed | 0 failed");
  expect(readdirSync(folder.path)).toEqual([]);
});

test("two instances write at once, are killed, start from nothing, and agree on every answer", async () => {
  using project = newProject();
  await using started = new AsyncDisposableStack();
  // They race to create the database, and neither may outlive the other's failure.
  const starts = [0, 1].map(async () => started.use(await startInstance(project)));
  await Promise.allSettled(starts);
  const [left, right] = await Promise.all(starts);
  await left.db.defineSignal("play", { halfLives: ["1h"] });

  const question = { subject: "sky", predicate: "colour" };
  const expected = { batches: 0, support: { blue: 0, grey: 0 } };
  let isWriting = true;
  async function write({ db }, object) {
    const events = Array.from({ length: BATCH_EVENTS }, (_, index) => ({ entity: index % ENTITIES, signal: "play" }));
    while (isWriting || expected.support[object] < 20) {
      await db.record(events);
      expected.batches++;
      const agent = await createSigner((await generateAgentKeys()).secretKey);
      await db.claims.assert(await agent.assertion({ ...question, object }));
      expected.support[object]++;
      await Bun.sleep(20);
    }
  }
  const writers = Promise.all([write(left, "blue"), write(right, "grey")]);
  for (const instance of [left, right]) {
    const until = expected.batches + 10;
    while (expected.batches < until) await Promise.race([writers, Bun.sleep(10)]);
    await instance.restart();
  }
  isWriting = false;
  await writers;
  // Its record is larger than an atomic operation.
  const long = Array.from({ length: 4000 }, (_, index) => ({ entity: `${index}`.padEnd(400, "x"), signal: "view" }));
  const { position: after } = await right.db.record(long);
  const at = Date.now();

  const answers = async ({ db }) => ({
    tops: await Promise.all(
      [...measuresOf("play", ["1h"]), "view.count.all"].map((by) => db.top({ by, at, limit: ENTITIES })),
    ),
    history: await db.history({ entity: 7, signal: "play", from: at - 3_600_000, to: at + 1 }),
    claims: await db.claims.resolve({ ...question, lens: "skeptic", after }),
    schema: await db.schema(),
  });
  const agreed = await answers(left);
  expect(await answers(right)).toEqual(agreed);
  const counts = (await left.db.top({ by: "play.count.all", limit: 100 })).results.map(({ value }) => value);
  expect(counts).toEqual(Array(ENTITIES).fill((expected.batches * BATCH_EVENTS) / ENTITIES));
  const supports = agreed.claims.candidates.map(({ object, support }) => [object, support]);
  expect(Object.fromEntries(supports)).toEqual(expected.support);

  await Promise.all([left.restart(), right.restart()]);
  expect([await answers(left), await answers(right)]).toEqual([agreed, agreed]);

  const keys = JSON.parse(await run([DENO, "eval", "--unstable-kv", LIST_KEYS], { cwd: project.path }));
  expect(keys.find(([, family]) => family === "log")[2]).toBeGreaterThan(1);
  expect(keys.some(([, family]) => family === "snapshot")).toBe(true);

  const { id, key } = await left.db.keys.create({ name: "reader", scopes: ["read"] });
  expect(await right.clientWith(key).schema()).toEqual(agreed.schema);
  await left.db.keys.revoke(id);
  await expect(right.clientWith(key).schema()).rejects.toMatchObject({ code: "unauthorized" });
});
