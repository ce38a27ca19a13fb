import { expect, setDefaultTimeout, test } from "bun:test";
import { Hono } from "hono";
import { mount } from "hono/mount";
import { createHandler } from "../../routes/handler.ts";
import { open } from "../../src/index.ts";
import { openHandler } from "../support/handler.ts";

setDefaultTimeout(60_000);

const EVENT = { method: "POST", body: JSON.stringify({ entity: "a", signal: "view" }) };
const bearer = (key) => ({ headers: { authorization: `Bearer ${key}` } });

/** A request whose body has begun, and ends when `finish` is called. */
function heldRequest(handler, text = EVENT.body) {
  const [started, finished] = [Promise.withResolvers(), Promise.withResolvers()];
  async function* body() {
    yield Buffer.from(text);
    started.resolve();
    await finished.promise;
  }
  const response = handler.request("/v1/events", { method: "POST", body: ReadableStream.from(body()) });
  return { started: started.promise, finish: finished.resolve, response };
}

test("with no options it refuses everyone, and says what its owner must do", async () => {
  await using db = await open(":memory:");
  const { fetch } = createHandler(db, { logLevel: "silent" });
  const refused = await fetch(new Request("http://localhost/v1/events", EVENT));
  expect([refused.status, (await refused.json()).detail]).toEqual([401, expect.stringContaining("EBBDB_ADMIN_KEY")]);
  expect((await fetch(new Request("http://localhost/v1/schema", bearer("undefined")))).status).toBe(401);
  const { key } = await db.keys.create({ name: "first", scopes: ["read"] });
  expect((await fetch(new Request("http://localhost/v1/schema", bearer(key)))).status).toBe(200);
});

test("anonymous access ends with the first key, and revoking it does not bring it back", async () => {
  await using handler = await openHandler();
  expect((await handler.request("/v1/events", EVENT)).status).toBe(200);
  const { id } = await handler.db.keys.create({ name: "first", scopes: ["admin"] });
  expect((await handler.request("/v1/events", EVENT)).status).toBe(401);
  await handler.db.keys.revoke(id);
  expect((await handler.request("/v1/events", EVENT)).status).toBe(401);
  await using guarded = await openHandler({ adminKey: "secret" });
  expect((await guarded.request("/v1/events", EVENT)).status).toBe(401);
});

test("a bad option is refused by name", async () => {
  await using db = await open(":memory:");
  expect(() => createHandler(db, { adminKey: "" })).toThrow("adminKey");
  expect(() => createHandler(db, { corsOrigins: ["example.com/"] })).toThrow("corsOrigins");
  expect(() => createHandler(db, { allowAnonymus: true })).toThrow('did you mean "allowAnonymous"');
});

test("it can be mounted under a prefix of another Hono app", async () => {
  await using handler = await openHandler();
  const app = new Hono().all("/db/*", mount(handler.fetch));
  expect((await app.request("/db/v1/events", EVENT)).status).toBe(200);
  const { results } = await (await app.request("/db/v1/top?by=view.count.all")).json();
  expect(results).toEqual([{ entity: "a", value: 1 }]);
});

test("only loopback and the listed hosts are answered", async () => {
  await using handler = await openHandler({ allowedHosts: ["DB.example"] });
  const statusAt = async (host) => (await handler.request(`http://${host}/v1/schema`)).status;
  for (const host of ["localhost:7070", "127.0.0.1", "[::1]:80", "db.example"]) expect(await statusAt(host)).toBe(200);
  for (const host of ["db.example.other.example", "localhost.other.example", "127.0.0.1.other.example"]) {
    expect(await statusAt(host)).toBe(403);
  }
});

test("CORS is given to listed origins, on refusals too", async () => {
  const origin = "https://app.example";
  await using handler = await openHandler({ corsOrigins: [origin], adminKey: "secret" });
  const preflight = await handler.request("/v1/events", { method: "OPTIONS", headers: { origin } });
  expect(preflight.status).toBe(204);
  expect(Object.fromEntries(preflight.headers)).toMatchObject({
    "access-control-allow-origin": origin,
    "access-control-allow-methods": "GET, POST",
    "access-control-allow-headers": expect.stringContaining("authorization"),
    vary: "origin",
  });
  const refused = await handler.request("/v1/schema", { headers: { origin } });
  expect([refused.status, refused.headers.get("access-control-allow-origin")]).toEqual([401, origin]);
  const other = await handler.request("/v1/events", { method: "OPTIONS", headers: { origin: `${origin}.other` } });
  expect([other.status, other.headers.get("access-control-allow-origin")]).toEqual([403, null]);
});

test('"*" lets in a page that has a key, and no other', async () => {
  await using handler = await openHandler({ corsOrigins: ["*"] });
  const origin = "https://any.example";
  expect((await handler.request("/v1/events", { ...EVENT, headers: { origin } })).status).toBe(403);
  const { key } = await handler.db.keys.create({ name: "page", scopes: ["write"] });
  const headers = { origin, ...bearer(key).headers };
  expect((await handler.request("/v1/events", { ...EVENT, headers })).status).toBe(200);
});

test.each([
  ["maxRequests", { maxRequests: 1 }, EVENT.body],
  ["maxBufferedBytes", { maxBufferedBytes: 2 ** 23 }, EVENT.body.padEnd(2 ** 23)],
])("past %s the answer is 503 with Retry-After, until there is room", async (_, options, text) => {
  await using handler = await openHandler(options);
  const held = heldRequest(handler, text);
  await held.started;
  await Bun.sleep(0);
  const refused = await handler.request("/v1/events", EVENT);
  expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "1"]);
  expect((await handler.request("/healthz")).status).toBe(200);
  held.finish();
  expect((await held.response).status).toBe(200);
  expect((await handler.request("/v1/events", EVENT)).status).toBe(200);
});

test("draining finishes requests in progress, ends feeds, and refuses the rest", async () => {
  const stopping = new AbortController();
  await using handler = await openHandler({ signal: stopping.signal });
  const feed = (await handler.request("/v1/log")).text();
  const held = heldRequest(handler);
  await held.started;
  stopping.abort();
  expect(await feed).toStartWith("id: ");
  expect((await handler.request("/v1/events", EVENT)).status).toBe(503);
  expect(await (await handler.request("/readyz")).json()).toMatchObject({
    status: 503,
    detail: "the server is stopping",
  });
  held.finish();
  expect((await held.response).status).toBe(200);
});

test("a closed database is alive and not ready", async () => {
  await using handler = await openHandler();
  await handler.db.close();
  expect((await handler.request("/healthz")).status).toBe(200);
  expect(await (await handler.request("/readyz")).json()).toMatchObject({ status: 503, code: "closed" });
});

test("feeds are bounded, and one that ends gives its place back", async () => {
  await using handler = await openHandler({ maxFeeds: 1 });
  expect((await handler.request("/v1/log?from=bad!")).status).toBe(400);
  expect((await handler.request("/v1/log", { method: "HEAD" })).status).toBe(200);
  const first = await handler.request("/v1/log");
  expect([first.status, (await handler.request("/v1/log")).status]).toEqual([200, 503]);
  await first.body.cancel();
  expect((await handler.request("/v1/log")).status).toBe(200);
});

test("a feed that nobody reads holds nothing: it learns late that the log has moved on", async () => {
  await using handler = await openHandler();
  const response = await handler.request("/v1/log");
  const metadata = { text: "x".repeat(60_000) };
  for (let count = 0; count < 160; count++) await handler.db.entities.put({ entity: "a", metadata });
  await handler.db.checkpoint();
  expect(await response.text()).toMatch(/^id: \S+\n\nevent: problem\ndata: .*"code":"expired".*\n\n$/);
  expect((await handler.request("/v1/log?from=0")).status).toBe(410);
});

test("logs tie a request to its ID and key, and hold no secret or input", async () => {
  await using handler = await openHandler({ adminKey: "secret-admin", logLevel: "debug" });
  const body = JSON.stringify({ name: "secret-name", scopes: ["read"] });
  const created = await handler.request("/v1/admin/keys", { method: "POST", body, ...bearer("secret-admin") });
  const { id, key } = await created.json();
  const refused = await handler.request("/v1/entities/item/secret-id?after=secret!", bearer(key));
  await handler.request("/secret-path", bearer("secret-guess"));
  expect(handler.logs).toMatchObject([
    { level: "info", route: "/v1/admin/keys", status: 201, keyId: "admin" },
    { requestId: refused.headers.get("x-request-id"), route: "/v1/entities/{kind}/{id}", status: 400, keyId: id },
    { route: "unmatched", status: 404 },
  ]);
  expect(JSON.stringify(handler.logs)).not.toMatch(new RegExp(`secret|${key.slice(-64)}`));
});

test("an unexpected failure is logged, and its text is kept from the caller", async () => {
  await using handler = await openHandler();
  handler.db.schema = () => Promise.reject(new TypeError("private detail"));
  const response = await handler.request("/v1/schema");
  expect(response.status).toBe(500);
  expect(await response.text()).not.toContain("private");
  expect(handler.logs).toMatchObject([{ level: "error", error: expect.stringContaining("private detail") }]);
});

test("every read but the change feed and the monitors takes after, and checks it", async () => {
  await using handler = await openHandler();
  const { paths } = await (await handler.request("/openapi.json")).json();
  const reads = Object.keys(paths).filter((path) => path.startsWith("/v1/") && paths[path].get);
  const without = reads.filter((path) => !paths[path].get.parameters?.some(({ name }) => name === "after"));
  expect(without.sort()).toEqual(["/v1/cluster", "/v1/log"]);
  const { position } = await handler.db.record({ entity: "a", signal: "impression" });
  const stats = await (await handler.request(`/v1/stats?after=${position}`)).json();
  expect(stats.shards[0].signals.acceptedEvents).toBe(1);
  const progress = await handler.request(`/v1/imports/${"ab".repeat(32)}?after=bad!`);
  expect(await progress.json()).toMatchObject({ field: "after", detail: expect.stringContaining("not a position") });
});

test("first requests that arrive together all find the routes that load late", async () => {
  await using handler = await openHandler();
  const paths = ["/v1/schema", "/v1/entities/item", "/v1/rank", "/nowhere"];
  const responses = await Promise.all(paths.map((path) => handler.request(path)));
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 405, 404]);
});
