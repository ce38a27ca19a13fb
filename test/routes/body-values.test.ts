import { expect, spyOn, test } from "bun:test";
import * as fc from "fast-check";
import { readBody } from "../../routes/body.ts";
import { agentNamed } from "../claims/harness.ts";
import { openHandler } from "../support/handler.ts";

const MIB = 2 ** 20;
const EMPTIES = `[${Array(9999).fill("{}")}]`;
const TOPIC = { subject: "s", predicate: "p" };
const ASSERTIONS = { items: "assertions", objectAt: ["body", "object"] };
/** The most values that 64 KiB of JSON can hold. */
const DENSEST = Array(32_767).fill(0);

async function send(handler, route, body, headers = {}) {
  const [method, path] = route.split(" ");
  const response = await handler.request(path, { method, body, headers });
  return { status: response.status, ...(await response.json()) };
}

/** Sends `start` and then up to 270 of `unit`, and counts how many the server took. */
async function flood(handler, route, start, unit, headers) {
  let taken = 0;
  function* pieces() {
    yield Buffer.from(start);
    for (; taken < 270; taken++) yield Buffer.from(unit);
  }
  return { ...(await send(handler, route, ReadableStream.from(pieces()), headers)), taken };
}

const read = (text, rules, budget = { reserve() {} }) =>
  readBody(new Request("http://localhost", { method: "POST", body: text }), rules, budget);

test("every route that takes a body stops reading 270 arrays of 9,999 objects within the first tenth", async () => {
  await using handler = await openHandler();
  const { paths } = await (await handler.request("/openapi.json")).json();
  const routes = Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).flatMap(([method, { requestBody }]) =>
      requestBody ? [`${method.toUpperCase()} ${path.replaceAll(/\{\w+\}/g, "a")}`] : [],
    ),
  );
  expect(routes).toContain("POST /v1/assertions");
  const layouts = [
    ["[", `${EMPTIES},`],
    ["{", `"a":${EMPTIES},`],
    ["[", `{"body":{"subject":${EMPTIES}}},`],
    ['{"body":{"object":[', `${EMPTIES},`],
    ['[{"body":{', `"object":${EMPTIES},`],
  ];
  for (const route of routes) {
    for (const layout of layouts) {
      const { status, taken } = await flood(handler, route, ...layout);
      expect([status, taken < 27], `${route} ${layout[0]}`).toEqual([413, true]);
    }
  }
});

test("values are counted across JSON Lines, and in an object of very many fields", async () => {
  await using handler = await openHandler();
  const lines = ["", `{"entity":${EMPTIES}}\n`, { "content-type": "application/x-ndjson" }];
  for (const layout of [lines, ["{", '"":0,'.repeat(10_000)]]) {
    const { detail, taken } = await flood(handler, "POST /v1/events", ...layout);
    expect(detail).toContain("more than 200000 values");
    expect(taken).toBeLessThan(27);
  }
});

test("an object with more values than 64 KiB can hold is refused by its path before the rest is read", async () => {
  await using handler = await openHandler();
  const start = '[{"body":{"object":[1]}},{"signature":"object","body":{"\\u006fbject":[';
  const { field, taken } = await flood(handler, "POST /v1/assertions", start, `${EMPTIES},`);
  expect(field).toBe("assertions[1].body.object");
  expect(taken).toBeLessThan(6);
});

test("270 claims with 9,999 objects each are parsed only as far as the first that is bad", async () => {
  await using handler = await openHandler();
  const good = await (await agentNamed("ann")).assertion({ ...TOPIC, object: JSON.parse(EMPTIES) });
  const forged = JSON.stringify({ ...good, signature: "0".repeat(128) });
  using parse = spyOn(JSON, "parse");
  for (const [item, field] of [
    [`{"body":{"object":${EMPTIES}}}`, "assertions[0].body.type"],
    [forged, "assertions[0].signature"],
  ]) {
    parse.mockClear();
    expect(await send(handler, "POST /v1/assertions", `[${Array(270).fill(item)}]`)).toMatchObject({ field });
    expect(parse.mock.calls.reduce((length, [text]) => length + text.length, 0)).toBeLessThan(12 * item.length);
  }
});

test("a list that is parsed on demand gives its items, and refuses what is not JSON or would be rounded", async () => {
  const items = Array.from({ length: 8 }, (_, index) => ({ body: { object: [index, "é,]", ...DENSEST.slice(9)] } }));
  const text = JSON.stringify(items);
  const readAll = async (body) => [...(await read(body, ASSERTIONS))];
  expect(await readAll(` ${text}\n`)).toEqual(items);
  const open = text.slice(0, -1);
  for (const bad of [open, `${open}}`, `${text}[]`, `1${text}`, `${open},{"a"}]`, `${open} 1]`]) {
    await expect(readAll(bad)).rejects.toThrow("is not JSON");
  }
  await expect(readAll(`${open},{"a":113500000000000001}]`)).rejects.toMatchObject({ field: "assertions[8].a" });
});

test("dense values are counted as a walk of the parsed body counts them", async () => {
  const isBracket = (value) => typeof value === "object" && value !== null;
  const walk = (value) => [value, ...(isBracket(value) ? Object.values(value).flatMap(walk) : [])];
  const leavesIn = (value) => (isBracket(value) ? walk(value).filter((one) => !isBracket(one)) : []);
  const json = fc.jsonValue({ maxDepth: 3 });
  const body = fc.record({ source: json, object: json, body: fc.record({ object: json }) }, { requiredKeys: [] });
  const claim = fc.record({ object: json, body, other: fc.record({ object: json }) }, { requiredKeys: [] });
  const property = fc.asyncProperty(fc.oneof(claim, fc.array(claim)), fc.nat(2), async (sent, indent) => {
    let counted;
    const pieces = Array.from(Buffer.from(JSON.stringify(sent, null, indent)), (byte) => Uint8Array.of(byte));
    await read(ReadableStream.from(pieces), ASSERTIONS, { reserve: (_, values) => (counted = values) });
    const leaves = [sent].flat().flatMap((one) => leavesIn(one.body?.object));
    expect(counted).toBe(walk(sent).filter(isBracket).length + leaves.length);
  });
  await fc.assert(property, { seed: 12, numRuns: 100 });
});

test("the requests with the most values that are legal are read", async () => {
  await using handler = await openHandler();
  const hex = "a".repeat(64);
  const ids = Array.from({ length: 10_000 }, (_, index) => index);
  const test = { in: ids.slice(0, 1000), notIn: ids.slice(0, 1000), gt: 0, gte: 0, lt: 1, lte: 1, exists: true };
  const filter = Object.fromEntries(ids.slice(0, 16).map((index) => [`f${index}`, test]));
  const event = { entity: 1, signal: "view", kind: "item", user: 1, weight: 2, time: Date.now(), id: 1 };
  const requests = [
    ["POST /v1/events", ids.map(() => event)],
    ["POST /v1/rank", { by: "view.count.all", candidates: ids, exclude: ids, filter }],
    ["PUT /v1/entities/item/a", { a: DENSEST.slice(3) }],
    ["POST /v1/admin/gold", { ...TOPIC, object: DENSEST }],
    ["POST /v1/admin/gold", ids.slice(0, 7).map(() => ({ ...TOPIC, object: DENSEST }))],
    ["POST /v1/admin/trust", ids.slice(0, 7).map(() => ({ type: "gold", ...TOPIC, object: DENSEST }))],
  ];
  for (const [route, body] of requests) {
    expect(await send(handler, route, JSON.stringify(body)), route).toMatchObject({ status: 200 });
  }

  // Storing these would take seconds.
  const signed = { type: "assertion", agent: hex, time: 1, realm: "r", ...TOPIC, confidence: 1, source: "" };
  const claim = (object) => ({ body: { ...signed, object, epoch: hex, supersedes: hex }, signature: hex + hex });
  const pack = (index) => ({ type: "pack", name: "a", agents: Array(index < 9000 ? 12 : 11).fill(hex) });
  const bodies = [
    [ids.map(() => claim([[0]])), ASSERTIONS],
    [ids.slice(0, 126).map(() => claim(DENSEST)), ASSERTIONS],
    [ids.map(pack), { items: "rules", objectAt: ["object"] }],
  ];
  for (const [body, rules] of bodies) expect(await read(JSON.stringify(body), rules)).toHaveLength(body.length);
});

test("bodies of dense objects take their turn, and leave room for small requests", async () => {
  await using handler = await openHandler({ maxBufferedBytes: 8 * MIB });
  const signer = await agentNamed("ann");
  const text = JSON.stringify(Array(9).fill(await signer.assertion({ ...TOPIC, object: DENSEST })));
  const [started, finished] = [Promise.withResolvers(), Promise.withResolvers()];
  async function* slowly() {
    yield Buffer.from(text);
    started.resolve();
    await finished.promise;
  }
  const held = send(handler, "POST /v1/assertions", ReadableStream.from(slowly()));
  await started.promise;
  await Bun.sleep(0);
  expect(await send(handler, "POST /v1/assertions", text)).toMatchObject({ status: 503, code: "overloaded" });
  expect(await send(handler, "POST /v1/events", '{"entity":1,"signal":"view"}')).toMatchObject({ status: 200 });
  finished.resolve();
  expect(await held).toMatchObject({ status: 202 });
  expect(await send(handler, "POST /v1/assertions", text)).toMatchObject({ status: 202 });
});

test.each([
  ["PUT /v1/entities/item/a", { a: DENSEST.slice(100) }, 200],
  ["POST /v1/top", { filter: Array(21_000).fill({}) }, 400],
])("small, dense bodies for %s are charged for their values too", async (route, body, statusAlone) => {
  await using handler = await openHandler({ maxBufferedBytes: 8 * MIB });
  const text = JSON.stringify(body);
  const statusOf = async () => (await send(handler, route, text, { "content-length": String(text.length) })).status;
  expect(new Set(await Promise.all(Array.from({ length: 16 }, statusOf)))).toEqual(new Set([statusAlone, 503]));
  expect(await statusOf()).toBe(statusAlone);
});
