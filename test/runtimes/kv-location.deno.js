// Run by kv.test.ts with `deno test`, and with an empty folder to work in as its argument.

import assert from "node:assert/strict";
import { openKv, readVariables } from "../../src/platform/deno/host.ts";

Deno.chdir(Deno.args[0]);

const DEPLOY = { DENO_DEPLOY: "true" };
const { env } = Deno;
const setVariable = env.set;
// Only the newest versions of Deno refuse for us when this is set. Keeping it unset makes any version act as the rest.
env.set = (name, value) => name === "DENO_KV_REQUIRES_DISTRIBUTED_DATABASE" || setVariable(name, value);

async function openWith(location, variables) {
  for (const [name, value] of Object.entries(variables)) env.set(name, value);
  try {
    return await openKv(location, readVariables({}));
  } finally {
    for (const name of Object.keys(variables)) env.delete(name);
  }
}

for (const [location, variables] of [
  [undefined, DEPLOY],
  [undefined, { DENO_DEPLOYMENT_ID: "local" }],
  [undefined, { ...DEPLOY, DENO_KV_DB_MODE: "memory" }],
  [undefined, { ...DEPLOY, DENO_KV_DEFAULT_PATH: "" }],
  [undefined, { ...DEPLOY, DENO_KV_DEFAULT_PATH: ":memory:" }],
  [undefined, { ...DEPLOY, DENO_KV_DEFAULT_PATH: "kv.db" }],
  [undefined, { ...DEPLOY, DENO_KV_PATH_PREFIX: "http://127.0.0.1/" }],
  ["", DEPLOY],
  [":memory:", DEPLOY],
  ["kv.db", DEPLOY],
  [":memory:", {}],
  ["file::memory:?cache=shared", {}],
  ["file:kv.db?mode=memory", {}],
  ["file:/kv.db?vfs=memdb", {}],
  ["file:", {}],
  ["kv.db", { DENO_KV_DB_MODE: "memory" }],
]) {
  Deno.test(`${JSON.stringify(location)} is refused with ${JSON.stringify(variables)}`, () =>
    assert.rejects(openWith(location, variables), { code: "unsupported_runtime", message: /will vanish/ }));
}

for (const [name, place] of [
  ["kv", (url) => [`${url}/db`, {}]],
  ["DENO_KV_DEFAULT_PATH", (url) => [undefined, { DENO_KV_DEFAULT_PATH: `${url}/db`, DENO_KV_DB_MODE: "memory" }]],
  ["DENO_KV_PATH_PREFIX", (url) => [undefined, { DENO_KV_DEFAULT_PATH: "db", DENO_KV_PATH_PREFIX: `${url}/` }]],
]) {
  Deno.test(`on Deno Deploy, a URL from ${name} is the database`, async () => {
    const asked = Promise.withResolvers();
    // The first step of the KV Connect protocol.
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
      asked.resolve(new URL(url).pathname);
      const endpoints = [{ url, consistency: "strong" }];
      const expiresAt = new Date(Date.now() + 3_600_000);
      return Response.json({ version: 2, databaseId: crypto.randomUUID(), endpoints, token: "test", expiresAt });
    });
    const [location, variables] = place(`http://127.0.0.1:${server.addr.port}`);
    using _kv = await openWith(location, { ...DEPLOY, ...variables, DENO_KV_ACCESS_TOKEN: "test" });
    assert.equal(await asked.promise, "/db");
  });
}
