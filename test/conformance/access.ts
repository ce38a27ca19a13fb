import { expect, test } from "bun:test";
import { expectOk, expectProblem } from "./api.ts";
import { countsOf } from "./events.ts";

/** The scope that the contract gives an operation. */
function scopeOf(method, path) {
  if (["/healthz", "/readyz", "/openapi.json"].includes(path)) return "public";
  if (path.startsWith("/v1/admin/")) return "admin";
  if (path.startsWith("/v1/imports/")) return "write";
  if (method === "get" || path === "/v1/rank" || path === "/v1/top") return "read";
  return /^\/v1\/(events|entities|edges|assertions|votes)/.test(path) ? "write" : "admin";
}

export function accessTests(api) {
  test("every route needs its scope, and only health and OpenAPI need none", async () => {
    const keys = { read: await api.newKey("read"), write: await api.newKey("write") };
    const { paths } = expectOk(await api.get("/openapi.json", {}, { key: null }));
    expect(Object.keys(paths).length).toBeGreaterThan(10);
    for (const [path, operations] of Object.entries(paths)) {
      for (const method of Object.keys(operations)) {
        const scope = scopeOf(method, path);
        // The unknown parameter stops a request that is let in before it does anything.
        const url = `${path.replaceAll(/\{\w+\}/g, "x")}?unknown`;
        const statuses = [];
        for (const key of [null, keys.read, keys.write, api.key]) {
          statuses.push((await api.call(method.toUpperCase(), url, undefined, { key })).status);
        }
        const expected = {
          public: [200, 200, 200, 200],
          read: [401, 400, 403, 400],
          write: [401, 403, 400, 400],
          admin: [401, 403, 403, 400],
        };
        expect(statuses, `${method} ${path}`).toEqual(expected[scope]);
      }
    }
  });

  test("a wrong key is refused, and is not echoed", async () => {
    const real = await api.newKey("read");
    const nearly = real.slice(0, -1) + (real.endsWith("0") ? "1" : "0");
    for (const key of [nearly, real.slice(0, 20), `${api.key}x`, api.key.slice(0, -1), api.key.repeat(2)]) {
      const answer = await api.get("/v1/schema", {}, { key });
      expect(JSON.stringify(expectProblem(answer, 401, "Authorization"))).not.toContain(key);
      expect(answer.headers.get("www-authenticate")).toBe("Bearer");
    }
    expectProblem(await api.get("/v1/schema", {}, { headers: { authorization: `Basic ${real}` } }), 401, "Bearer");
  });

  test("keys and revocations survive a crash, and the list shows no secret", async () => {
    const create = async (name) => expectOk(await api.post("/v1/admin/keys", { name, scopes: ["read"] }), 201);
    const [kept, revoked] = [await create("kept"), await create("revoked")];
    expectOk(await api.get("/v1/schema", {}, { key: revoked.key }));
    expectOk(await api.delete(`/v1/admin/keys/${revoked.id}`));
    expectProblem(await api.get("/v1/schema", {}, { key: revoked.key }), 401);
    await api.restart();
    expectOk(await api.get("/v1/schema", {}, { key: kept.key }));
    expectProblem(await api.get("/v1/schema", {}, { key: revoked.key }), 401);
    const { keys } = expectOk(await api.get("/v1/admin/keys"));
    const { key, position, ...listed } = kept;
    expect(keys).toContainEqual(listed);
    expect(keys.find(({ id }) => id === revoked.id).revoked).toEqual(expect.any(String));
    expectProblem(await api.delete("/v1/admin/keys/0000000000000000"), 404, "id");
    expectProblem(await api.post("/v1/admin/keys", { name: "x", scopes: ["root"] }), 400, "scopes[0]");
  });

  test("a key past its rate limit gets 429, and other keys do not", async () => {
    const definition = { name: "slow", scopes: ["read"], requestsPerSecond: 0.001 };
    const { key } = expectOk(await api.post("/v1/admin/keys", definition), 201);
    expectOk(await api.get("/v1/schema", {}, { key }));
    const refused = await api.get("/v1/schema", {}, { key });
    expectProblem(refused, 429);
    expect(Number(refused.headers.get("retry-after"))).toBeWithin(1, 1001);
    expectOk(await api.get("/v1/schema", {}, { key: await api.newKey("read") }));
  });

  test("a page of another origin cannot write", async () => {
    const signal = await api.newSignal();
    const post = (origin) => api.post("/v1/events", { entity: origin, signal }, { headers: { origin } });
    for (const origin of ["https://elsewhere.example", "null", "http://127.0.0.1:1"]) {
      const answer = await post(origin);
      expectProblem(answer, 403, "Origin");
      expect(answer.headers.has("access-control-allow-origin")).toBe(false);
    }
    const own = new URL(api.url).origin;
    expectOk(await post(own));
    expect(await countsOf(api, signal)).toEqual({ [own]: 1 });
  });
}
