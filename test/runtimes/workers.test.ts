import { Database as Sqlite } from "bun:sqlite";
import { expect, setDefaultTimeout, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { hostedSettings } from "../../src/platform/hosted.ts";
import { objectSettings } from "../../src/platform/workers/durable-object.ts";
import { createApi, expectOk, expectProblem } from "../conformance/api.ts";
import { ROOT } from "../support/doc-samples.ts";
import { EXPECTED } from "./exercise-wasm.js";
import { bundleWorker, EXAMPLE, startWorker } from "./workerd.ts";

setDefaultTimeout(180_000);

const CUSTOM = join(import.meta.dirname, "custom-worker.js");
const MIB = 2 ** 20;
/** workerd evicts an object that has been idle for 10 seconds. */
const IDLE_MS = 11_000;

const statsOf = async (api) => expectOk(await api.get("/v1/stats")).shards[0];
const valuesOf = async (api, by) => expectOk(await api.get("/v1/top", { by })).results.map(({ value }) => value);

/** Asks the Worker, and not the object, so that it wakes nothing. */
async function untilAlarms(api, count) {
  while ((await api.get("/seen")).body.alarms < count) await Bun.sleep(50);
}

/** Ends the server, and reads its object's storage. */
async function queryStorage(server, text) {
  await server.kill();
  const file = readdirSync(server.folder).find((name) => /^[0-9a-f]{64}\.sqlite$/.test(name));
  using sqlite = new Sqlite(join(server.folder, file));
  return sqlite.query(text).values()[0][0];
}

// These mostly wait, so they wait together.
test.concurrent("an idle object is checkpointed by its alarm, is evicted, and comes back whole", async () => {
  await using server = await startWorker(CUSTOM, { variables: { EBBDB_CHECKPOINT_INTERVAL_MS: "200" } });
  const api = createApi(() => server);
  expectOk(await api.post("/v1/events", { entity: "a", signal: "like" }));
  expectOk(await api.post("/v1/events", { entity: "a", signal: "impression" }), 202);
  await untilAlarms(api, 1);
  let stats;
  for (let tries = 1; tries <= 3 && (await api.get("/seen")).body.starts === 1; tries++) {
    await Bun.sleep(tries * IDLE_MS);
    stats = await statsOf(api);
  }
  expect((await api.get("/seen")).body.starts).toBe(2);
  expect(stats.recovery.replayedRecords).toBe(0);
  expect([await valuesOf(api, "like.count.all"), await valuesOf(api, "impression.count.all")]).toEqual([[1], [1]]);
});

test.concurrent("alarms alone purge a deleted entity from storage, after a crash", async () => {
  const variables = { EBBDB_CHECKPOINT_INTERVAL_MS: "1s", EBBDB_PURGE_DELAY_MS: "1s", EBBDB_KEEP_SEGMENTS: "0" };
  await using server = await startWorker(CUSTOM, { variables });
  const api = createApi(() => server);
  const blocksWith = (text) => `SELECT count(*) FROM ebbdb_blocks WHERE instr(value, CAST('${text}' AS BLOB))`;
  const events = ["gone", "kept"].map((entity) => ({ entity, signal: "like", user: `user-of-${entity}` }));
  expectOk(await api.post("/v1/events", events));
  await untilAlarms(api, 1);
  expect(await queryStorage(server, blocksWith("user-of-gone"))).toBeGreaterThan(0);
  await server.restart();
  expectOk(await api.delete("/v1/entities/item/gone"));
  await server.restart();
  await untilAlarms(api, 2);
  expect(await queryStorage(server, blocksWith("user-of-gone"))).toBe(0);
  expect(await queryStorage(server, blocksWith("user-of-kept"))).toBeGreaterThan(0);
});

test.concurrent("many entities fit in half an isolate, and a large record is cut into rows", async () => {
  await using server = await startWorker(EXAMPLE);
  const api = createApi(() => server);
  const post = (length, entityOf) =>
    api.post(
      "/v1/events",
      Array.from({ length }, (_, index) => ({ entity: entityOf(index), signal: "view" })),
    );
  for (let batch = 0; batch < 20; batch++) expectOk(await post(10_000, (index) => `post-${batch}-${index}`));
  const { signals } = await statsOf(api);
  expect(signals.hotSlots).toBeLessThan(100_000);
  expect(signals.memoryBytes).toBeLessThanOrEqual(64 * MIB);
  expectOk(await post(10_000, (index) => `${index}`.padEnd(512, "x")));
  expect(await queryStorage(server, "SELECT max(length(frames)) FROM ebbdb_log")).toBe(MIB);
  await server.restart();
  const candidates = ["post-0-0", "post-19-9999", "9999".padEnd(512, "x")];
  const { results } = expectOk(await api.post("/v1/rank", { candidates, by: "view.count.all" }));
  expect(results.map(({ value }) => value)).toEqual([1, 1, 1]);
});

test("a subclass has the database, with options over variables over defaults; the core and the client work too", async () => {
  await using server = await startWorker(CUSTOM, { variables: { EBBDB_REALM: "outranked", EBBDB_MAX_HOT: "77" } });
  const api = createApi(() => server);
  const settings = expectOk(await api.get("/settings"));
  expect(settings).toMatchObject({ realm: "custom", maxHot: 77, indexCacheBytes: 8 * MIB });
  expect(settings.adminKey).toBeUndefined();
  expect(expectOk(await api.get("/wasm"))).toEqual(EXPECTED);
  expect(expectOk(await api.get("/", {}, { key: null }))).toMatch(/^<!doctype html>/i);
  expect(expectOk(await api.get("/client")).accepted).toBe(1);
  expect(expectOk(await api.get("/no-module"))).toContain('import module from "ebbdb/core.wasm"');
});

test.each([
  ["no binding", { isBound: false }, 500, "durable_objects.bindings"],
  ["no SQL storage", { hasSql: false }, 500, "new_sqlite_classes"],
  ["a bad setting", { variables: { EBBDB_MAX_HOT: "many" } }, 500, "EBBDB_MAX_HOT"],
  ["no key", { variables: { EBBDB_ADMIN_KEY: "" } }, 401, "key"],
])("a Worker with %s says what to add", async (_, options, status, fix) => {
  await using server = await startWorker(EXAMPLE, options);
  expectProblem(await createApi(() => server).get("/v1/schema", {}, { key: null }), status, fix);
});

test("the bundle is under 1 MB gzipped, and holds nothing that is meant for another runtime", async () => {
  const script = await bundleWorker(EXAMPLE);
  expect(gzipSync(script).length + gzipSync(readFileSync(join(ROOT, "wasm/core.wasm"))).length).toBeLessThan(1e6);
  expect(script).not.toMatch(/["'](node|bun):|node_modules\/(hash-wasm|@nats-io|commander)/);
});

test("docs/workers.md lists every default that differs", () => {
  const rows = readFileSync(join(ROOT, "docs/workers.md"), "utf8").matchAll(/`(\w+)` +\| ([\d,]+|false)( MiB)?/g);
  const listed = Array.from(rows, ([, name, number, unit]) => [
    name,
    number !== "false" && number.replace(",", "") * (unit ? MIB : 1),
  ]);
  const differing = Object.entries(objectSettings).filter(([name, schema]) => schema !== hostedSettings[name]);
  const defaults = differing.map(([name, schema]) => [name, schema.parse(undefined)]);
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(defaults));
});
