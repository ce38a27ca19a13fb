import { expect, setDefaultTimeout, test } from "bun:test";
import { join } from "node:path";
import { Client } from "../../src/client/client.ts";
import { connect, EbbdbError } from "../../src/client/index.ts";
import { Transport } from "../../src/client/transport.ts";
import { open } from "../../src/index.ts";
import { openHandler } from "../support/handler.ts";
import { startServer } from "../support/server.ts";

setDefaultTimeout(60_000);

const view = (entity) => ({ entity, signal: "view" });
const countsOf = async (db) => (await db.top({ by: "view.count.all", limit: 1000 })).results.map(({ value }) => value);

/** A client on a clock that skips every wait between attempts. `respond` stands between it and the handler. */
function clientOf(respond, options = {}) {
  const attemptsMs = [];
  let nowMs = 0;
  const clock = {
    now: () => nowMs,
    monotonic: () => nowMs,
    setTimer(delayMs, callback) {
      if (delayMs === 1e9) return () => {};
      nowMs += delayMs;
      const timer = setTimeout(callback);
      return () => clearTimeout(timer);
    },
  };
  const fetch = (request) => respond(request, attemptsMs.push(nowMs));
  return {
    client: new Client(new Transport("http://localhost", { fetch, timeoutMs: 1e9, ...options }, clock)),
    attemptsMs,
  };
}

test("every call gives what the database itself gives", async () => {
  await using handler = await openHandler();
  await using client = connect("http://localhost", { fetch: handler.fetch });
  await using db = await open(":memory:");
  const at = new Date("2024-05-01T00:00:00Z");
  const entity = "a/b?c#%41 é+";
  const edge = { kind: "user", entity: 7, type: "saved", target: entity };
  const source = "ab".repeat(32);
  const calls = [
    (target) => target.defineSignal("play", { halfLives: ["2h"] }),
    (target) =>
      target.record([
        { entity, signal: "play", time: at, id: 1 },
        { entity, signal: "play", time: at, id: 1 },
      ]),
    (target) => target.importEvents({ source, from: 0, to: 1, events: [{ entity: 5, signal: "play", time: at }] }),
    (target) => target.importProgress(source),
    (target) => target.defineProfile("mix", { terms: [{ measure: "play.score.2h" }, { edge: "saved" }] }),
    (target) => target.entities.put({ entity, metadata: { tags: ["x"], none: null } }),
    (target) => target.entities.putEdge({ ...edge, weight: 2 }),
    (target) => target.entities.get({ entity, at }),
    (target) => target.entities.get({ entity: "missing" }),
    (target) => target.entities.list(),
    (target) => target.entities.edges({ kind: "user" }),
    (target) => target.entities.edges({ kind: "user", entity: 7, type: "saved" }),
    (target) => target.top({ profile: "mix", user: 7, at, explain: true, filter: { tags: "x" } }),
    (target) => target.rank({ by: "play.sum.all", candidates: [5, entity, "none"], at }),
    (target) => target.history({ entity, grain: "day", from: at }),
    (target) => target.events({ entity, signal: "play" }),
    (target) => target.exportEvents({ limit: 1 }),
    (target) => target.entities.deleteEdge(edge),
    (target) => target.entities.delete({ entity }),
    (target) => target.schema(),
    (target) => target.keys.list(),
  ];
  for (const call of calls) expect(await call(client), String(call)).toEqual(await call(db));
  for (const call of [(target) => target.top({ by: "paly.sum.all" }), (target) => target.record({ signal: "view" })]) {
    const [remote, local] = await Promise.all([client, db].map((target) => call(target).catch((error) => error)));
    expect(remote).toBeInstanceOf(EbbdbError);
    expect([remote.code, remote.field, remote.message]).toEqual([local.code, local.field, local.message]);
  }
});

test("calls made together share requests, and each gets its own answer", async () => {
  await using handler = await openHandler();
  const { client, attemptsMs } = clientOf(handler.fetch);
  const results = await Promise.all(Array.from({ length: 2500 }, () => client.record(view("a"))));
  expect(attemptsMs).toHaveLength(3);
  expect(results.every(({ accepted, duplicates, durable }) => accepted === 1 && duplicates === 0 && durable)).toBe(
    true,
  );
  expect(await countsOf(handler.db)).toEqual([2500]);
  expect((await client.record({ entity: "a", signal: "impression" })).durable).toBe(false);
});

test("a bad call fails alone, with its own index", async () => {
  await using handler = await openHandler();
  const { client } = clientOf(handler.fetch);
  const calls = [view("a"), view("a"), [view("b"), view("")], view("a"), { ...view("c"), weight: Number.NaN }];
  const results = await Promise.allSettled(calls.map((events) => client.record(events)));
  expect(results.map(({ reason }) => reason?.field)).toEqual([
    undefined,
    undefined,
    "events[1].entity",
    undefined,
    "weight",
  ]);
  expect(await countsOf(handler.db)).toEqual([3]);
});

test("a write whose answer is lost counts once", async () => {
  await using handler = await openHandler();
  const { client } = clientOf(async (request, attempt) => {
    const response = await handler.fetch(request);
    if (attempt < 3) throw new TypeError("connection reset");
    return response;
  });
  expect(await client.record([view("a"), view("a")])).toMatchObject({ accepted: 2, duplicates: 0 });
  expect(await countsOf(handler.db)).toEqual([2]);
});

test("an event's own identity is kept", async () => {
  await using handler = await openHandler();
  const { client } = clientOf(handler.fetch);
  const event = { ...view("a"), user: "u", time: Date.now() };
  await client.record(event);
  expect(await client.record(event)).toMatchObject({ accepted: 0, duplicates: 1 });
});

test("Retry-After is honoured, and retries stop before the duplicate window ends", async () => {
  const busy = () => new Response("busy", { status: 503, headers: { "retry-after": "50" } });
  const { client, attemptsMs } = clientOf(busy, { retryForMs: 240_000 });
  await expect(client.record(view("a"))).rejects.toMatchObject({ code: "unavailable", retryAfterMs: 50_000 });
  expect(attemptsMs).toHaveLength(5);
  expect(attemptsMs.slice(1).every((ms, index) => ms - attemptsMs[index] >= 50_000)).toBe(true);
  expect(() => connect("http://localhost", { retryForMs: 300_000 })).toThrow("retryForMs");
});

test("a server with a short duplicate window stops a retry that would count twice", async () => {
  await using handler = await openHandler({}, { duplicateWindowMs: 5000 });
  const { client } = clientOf(async (request, attempt) => {
    const response = await handler.fetch(request);
    return attempt === 1 ? new Response("", { status: 504, headers: { "retry-after": "6" } }) : response;
  });
  await expect(client.record(view("a"))).rejects.toMatchObject({ code: "expired" });
});

test("a refusal is not retried, nor a call that may already have made a key", async () => {
  await using handler = await openHandler({ adminKey: "secret" });
  const refused = clientOf(handler.fetch);
  await expect(refused.client.schema()).rejects.toMatchObject({ code: "unauthorized" });
  const lost = clientOf(() => Promise.reject(new TypeError("connection reset")));
  await expect(lost.client.keys.create({ name: "a", scopes: ["read"] })).rejects.toMatchObject({ code: "unavailable" });
  expect([refused.attemptsMs.length, lost.attemptsMs.length]).toEqual([1, 1]);
});

test("an answer from something else is no acknowledgement", async () => {
  for (const response of [
    new Response("<html>"),
    Response.json({ ok: true }),
    Response.redirect("http://localhost/a"),
  ]) {
    await expect(clientOf(() => response).client.record(view("a"))).rejects.toMatchObject({ code: "internal" });
  }
});

test("a server that never answers times out", async () => {
  using server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Promise(() => {}) });
  const client = connect(server.url, { timeoutMs: 20, retryForMs: 0 });
  await expect(client.schema()).rejects.toMatchObject({ code: "unavailable" });
});

test("the queue is bounded, and close waits for it", async () => {
  await using handler = await openHandler();
  const { client } = clientOf(handler.fetch);
  const events = Array(10_000).fill(view("a"));
  const calls = Array.from({ length: 11 }, () => client.record(events).catch((error) => error.code));
  await client.close();
  expect(await countsOf(handler.db)).toEqual([100_000]);
  expect(await calls[10]).toBe("overloaded");
  await expect(client.record(view("a"))).rejects.toMatchObject({ code: "closed" });
});

test("what a URL cannot carry is refused before it is sent", async () => {
  const { client, attemptsMs } = clientOf(() => Response.json({}));
  for (const entity of ["..", ".", "", "\ud800", undefined, null, 1.5, 2 ** 53, {}]) {
    await expect(client.entities.delete({ entity })).rejects.toMatchObject({ code: "invalid_input", field: "entity" });
  }
  expect(attemptsMs).toEqual([]);
  expect(() => connect("localhost:7070")).toThrow("url");
});

test("writers and a feed carry on through kill -9, with nothing lost or counted twice", async () => {
  await using server = await startServer();
  await using client = connect(server.url, { key: server.key });
  const pages = client.changes().pages();
  await pages.next();
  let sent = 0;
  let isRestarting = true;
  const writers = Array.from({ length: 8 }, async () => {
    while (isRestarting) await client.record(view(++sent));
  });
  const seen = new Set();
  const reader = (async () => {
    for await (const { changes } of pages) {
      for (const { entity } of changes.flatMap(({ events }) => events)) seen.add(entity);
      if (seen.has("last")) return;
    }
  })();
  for (let round = 0; round < 2; round++) {
    for (const goal = sent + 100; sent < goal; ) await Bun.sleep(1);
    await server.restart();
  }
  isRestarting = false;
  await Promise.all(writers);
  await client.record(view("last"));
  await reader;
  expect(seen.size).toBe(sent + 1);
  expect((await client.schema()).signals.find(({ name }) => name === "view").events).toBe(sent + 1);
});

test("the client's bundle holds no server code", async () => {
  const entrypoints = [join(import.meta.dirname, "../../src/client/index.ts")];
  const { metafile } = await Bun.build({ entrypoints, target: "browser", metafile: true });
  const inputs = Object.keys(metafile.inputs);
  expect(inputs.some((path) => path.endsWith("client/batcher.ts"))).toBe(true);
  expect(
    inputs.filter((path) => /hono|zod|routes\/|wasm\/|src\/(engine|log|store|database|platform)\//.test(path)),
  ).toEqual([]);
});
