import { expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { agentNamed } from "../claims/harness.ts";
import { openHandler } from "../support/handler.ts";

const ROUNDED = "113500000000000001";
const SEEDED = { seed: 12, numRuns: 400 };
const BY = "view.count.all";

/** JSON with `literal` in place of the number that it rounds to. */
const spelt = (value, literal = ROUNDED) => JSON.stringify(value).replaceAll(String(Number(literal)), literal);

async function send(handler, method, path, body, headers = {}) {
  const response = await handler.request(path, { method, body, headers });
  return { status: response.status, ...(await response.json()) };
}

const put = (handler, text) => send(handler, "PUT", "/v1/entities/item/a", text);

/** A number's exact value as a fraction of BigInts. */
function exactly(literal) {
  const [mantissa, exponent = "0"] = literal.toLowerCase().split("e");
  const power = Number(exponent) - (mantissa.split(".")[1] ?? "").length;
  return [BigInt(mantissa.replace(".", "")) * 10n ** BigInt(Math.max(power, 0)), 10n ** BigInt(Math.max(-power, 0))];
}

function isChangedInteger(literal) {
  const [[top, bottom], [readTop, readBottom]] = [exactly(literal), exactly(JSON.stringify(JSON.parse(literal)))];
  return top % bottom === 0n && top * readBottom !== readTop * bottom;
}

const big = Number(ROUNDED);
const signer = await agentNamed("ann");
const topic = { subject: "s", predicate: "p" };
const assertion = await signer.assertion({ ...topic, object: { ids: [1, big] } });
const harmless = await signer.assertion({ ...topic, object: 1 });

test.each([
  ["PUT /v1/entities/item/a", { by: [{ "a b": [0, big] }] }, "metadata.by[0].a b[1]"],
  ["POST /v1/rank", { by: BY, candidates: [1], filter: { creator: { notIn: [1, big] } } }, "filter.creator.notIn[1]"],
  ["POST /v1/top", { by: BY, filter: { creator: big } }, "filter.creator"],
  ["PUT /v1/profiles/home", { terms: [{ measure: BY }], filter: { creator: { gt: big } } }, "filter.creator.gt"],
  ["POST /v1/assertions", assertion, "body.object.ids[1]"],
  ["POST /v1/assertions", [harmless, assertion], "assertions[1].body.object.ids[1]"],
  ["POST /v1/admin/gold", { ...topic, object: big }, "object"],
  ["POST /v1/admin/gold", [{ ...topic, object: [big] }], "gold[0].object[0]"],
  ["POST /v1/admin/trust", [{ type: "gold", ...topic, object: big }], "rules[0].object"],
])("%s refuses a rounded integer by its path, however it is sent, and stores nothing", async (route, value, field) => {
  await using handler = await openHandler();
  const before = handler.db.stats().shards[0].appliedSeqno;
  const text = spelt(value);
  const forms = [
    [text, { "content-length": String(text.length) }],
    [ReadableStream.from(Array.from(text, (letter) => Buffer.from(letter)))],
    [gzipSync(text), { "content-encoding": "gzip" }],
  ];
  for (const form of forms) {
    const problem = await send(handler, ...route.split(" "), ...form);
    expect(problem).toMatchObject({ status: 400, code: "invalid_input", field });
    expect(problem.detail).toMatch(new RegExp(`${ROUNDED} .* send it as text`));
  }
  expect(handler.db.stats().shards[0].appliedSeqno).toBe(before);
});

test("JSON in a query is held to the same rule", async () => {
  await using handler = await openHandler();
  const top = (query) => send(handler, "GET", `/v1/top?${new URLSearchParams({ by: BY, ...query })}`);
  expect(await top({ filter: `{"creator":{"in":[-${ROUNDED}]}}` })).toMatchObject({ field: "filter.creator.in[0]" });
  expect(await top({ exclude: `["a",${ROUNDED}]` })).toMatchObject({ status: 400, field: "exclude[1]" });
  expect(await top({ filter: `{"creator":"${ROUNDED}"}`, exclude: ROUNDED })).toMatchObject({ status: 200 });
});

test("no field of an event takes a rounded integer, though their text is not searched for one", async () => {
  await using handler = await openHandler();
  const { components } = await (await handler.request("/openapi.json")).json();
  const fields = Object.keys(components.schemas.Event.properties);
  expect(fields).toContain("entity");
  for (const name of fields) {
    const event = spelt({ entity: "a", signal: "view", [name]: big });
    const lines = `{"entity":"a","signal":"view"}\n${event}\n`;
    const answers = [
      await send(handler, "POST", "/v1/events", lines, { "content-type": "application/x-ndjson" }),
      await send(
        handler,
        "POST",
        `/v1/imports/${"0".repeat(64)}`,
        `{"from":0,"to":2,"events":[${lines.replace("\n", ",")}]}`,
      ),
    ];
    for (const answer of answers) expect(answer).toMatchObject({ status: 400, field: `events[1].${name}` });
  }
  expect((await handler.db.exportEvents()).events).toEqual([]);
});

test("nor does any field of a query to rank that has no filter", async () => {
  await using handler = await openHandler();
  const { paths } = await (await handler.request("/openapi.json")).json();
  const { properties } = paths["/v1/rank"].post.requestBody.content["application/json"].schema;
  expect(properties).toHaveProperty("exclude");
  for (const [name, { type }] of Object.entries(properties)) {
    const body = spelt({ by: BY, candidates: [1], [name]: type === "array" ? [big] : big });
    expect(await send(handler, "POST", "/v1/rank", body), name).toMatchObject({ status: 400 });
  }
});

test("an integer is refused in any spelling, and what survives the round trip is stored", async () => {
  await using handler = await openHandler();
  const refused = [`-${ROUNDED}`, `${ROUNDED}.0`, "1.13500000000000001e17", `${ROUNDED}00E-2`, "9007199254740993"];
  // The last is 2^60, which a double holds, but which reads back as 1152921504606847000.
  for (const literal of [...refused, "1152921504606846976"]) {
    expect(await put(handler, `{"n":${literal}}`), literal).toMatchObject({ status: 400, field: "metadata.n" });
  }
  const integers = ["9007199254740992", "113500000000000000", "-113500000000000000.00", "1e21", "1e300"];
  const others = [`1${"0".repeat(30)}`, "0.1234567890123456789", `0.${ROUNDED}`, `${ROUNDED}.5`, `"\\" ${ROUNDED}"`];
  for (const literal of [...integers, ...others]) {
    expect(await put(handler, `{" ${ROUNDED}":0,"n":${literal}}`), literal).toMatchObject({ status: 200 });
    expect((await handler.db.entities.get({ entity: "a" })).metadata.n).toBe(JSON.parse(literal));
  }
});

test("a number is refused exactly when BigInt arithmetic says that an integer changes, wherever it stands", async () => {
  await using handler = await openHandler();
  const digits = (maxLength) => fc.string({ unit: fc.constantFrom(..."0001599"), maxLength, size: "max" });
  const invented = fc
    .tuple(fc.constantFrom("1", "-9", "0"), digits(22), digits(20), fc.option(fc.integer({ min: -5, max: 40 })))
    .map(([first, whole, fraction, exponent]) =>
      [first, first !== "0" && whole, fraction && `.${fraction}`, exponent !== null && `e${exponent}`]
        .filter(Boolean)
        .join(""),
    );
  const written = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => JSON.stringify(value));
  const decoy = fc.array(fc.constantFrom('"', "\\", "[", "{", ":", ",", " ", ROUNDED)).map((parts) => parts.join(""));
  const outcomes = new Set();
  const property = fc.asyncProperty(fc.oneof(invented, invented, written), decoy, async (literal, text) => {
    const quoted = JSON.stringify(text);
    const { status, field } = await put(handler, `{"a":{${quoted}:[${quoted}]},"b":[[],${quoted},${literal}]}`);
    expect([status, field]).toEqual(isChangedInteger(literal) ? [400, "metadata.b[2]"] : [200, undefined]);
    outcomes.add(status);
  });
  await fc.assert(property, SEEDED);
  expect(outcomes.size).toBe(2);
});

test("raw JSON in the library and a file of settings are held to the same rule", async () => {
  await using handler = await openHandler();
  const metadata = { creator: JSON.rawJSON(ROUNDED) };
  await expect(handler.db.entities.put({ entity: "a", metadata })).rejects.toMatchObject({ field: "metadata.creator" });
  const file = { name: "ebbdb.json", text: `{"realm":${ROUNDED}}` };
  expect(() => loadSettings(databaseSettings, { file })).toThrow(/realm: 113500000000000001 .* send it as text/);
});

test.each([
  ["113500000000000000", "113500000000000000"],
  ["-1e21", "-1000000000000000000000"],
])("a creator given as the legal number %s can be followed and blocked", async (literal, target) => {
  await using handler = await openHandler();
  const { db } = handler;
  await put(handler, `{"creator":${literal}}`);
  await db.defineProfile("home", {
    related: { creator: { kind: "creator", field: "creator" } },
    terms: [{ edge: "follows", via: "creator" }],
    exclude: [{ edge: "blocks", via: "creator" }],
  });
  const link = (type) => db.entities.putEdge({ kind: "user", entity: "u", type, targetKind: "creator", target });
  await link("follows");
  expect((await db.top({ profile: "home", user: "u" })).results).toEqual([{ entity: "a", value: 1 }]);
  await link("blocks");
  expect((await db.rank({ profile: "home", user: "u", candidates: ["a"] })).results).toEqual([]);
});
