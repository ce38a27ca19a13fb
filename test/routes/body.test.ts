import { expect, setDefaultTimeout, test } from "bun:test";
import { createGzip, gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { readBody } from "../../routes/body.ts";
import { EbbdbError } from "../../src/base/errors.ts";
import { openHandler } from "../support/handler.ts";

setDefaultTimeout(60_000);

const RULES = { items: "events", lines: true };
const SEEDED = { seed: 5, numRuns: 150 };

function read(pieces, headers = {}, rules = RULES) {
  const request = new Request("http://localhost", { method: "POST", headers, body: ReadableStream.from(pieces) });
  return readBody(request, rules, { reserve() {} });
}

function* cut(bytes, size) {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

test.each([
  ["bytes", "", " ", "body: is larger than 8 MiB", 2 ** 23],
  ["items of an array", "[", "{},", "events: there are more than 10000", 30_000],
  ["lines", "", "{}\n", "events: there are more than 10000", 30_000],
  ["items of a field", '{"by":"[","exclude":[', "1,", "exclude: there are more than 10000", 20_000],
  ["levels", "", '{"a":', "nested too deeply", 0],
])("a body with no end is cut off at the limit on %s", async (_, start, unit, message, limitBytes) => {
  const piece = Buffer.from(unit.repeat(4096));
  let sentBytes = 0;
  function* endless() {
    yield Buffer.from(start);
    for (; ; sentBytes += piece.length) yield piece;
  }
  await expect(read(endless())).rejects.toThrow(message);
  expect(sentBytes).toBeLessThanOrEqual(limitBytes + 3 * piece.length);
});

test("compressed bytes are not expanded far past the limit", async () => {
  const zeros = Buffer.alloc(2 ** 20, " ");
  const gzip = createGzip();
  for (let count = 0; count < 64; count++) gzip.write(zeros);
  const bomb = Buffer.concat(await gzip.end().toArray());
  let sentBytes = 0;
  function* counted() {
    for (const piece of cut(bomb, 1024)) {
      sentBytes += piece.length;
      yield piece;
    }
  }
  await expect(read(counted(), { "content-encoding": "gzip" })).rejects.toThrow("8 MiB");
  expect(sentBytes).toBeLessThan(bomb.length / 2);
});

test("a declared length is not trusted", async () => {
  await expect(read([Buffer.alloc(2 ** 23 + 1, " ")], { "content-length": "2" })).rejects.toThrow("8 MiB");
});

test("a body that breaks off is refused, even where it is whole JSON so far", async () => {
  function* broken() {
    yield Buffer.from('{"entity":1}\n');
    throw new Error("connection reset");
  }
  await expect(read(broken())).rejects.toThrow("ended early");
});

test("a long array is no list where the route has none", async () => {
  const metadata = { samples: Array(20_000).fill(1) };
  expect(await read(cut(Buffer.from(JSON.stringify(metadata)), 3), {}, {})).toEqual(metadata);
});

test("JSON is read the same wherever it is cut, with brackets and escapes inside its text", async () => {
  const text = fc.string({ unit: fc.constantFrom("[", "{", '"', "\\", ",", "é", "😀"), maxLength: 200, size: "max" });
  const value = fc.array(fc.oneof(text, fc.jsonValue({ maxDepth: 4 })));
  const property = fc.asyncProperty(value, fc.integer({ min: 1, max: 9 }), async (sent, size) => {
    const json = JSON.stringify(sent);
    expect(await read(cut(Buffer.from(json), size))).toEqual(JSON.parse(json));
  });
  await fc.assert(property, SEEDED);
});

test("damaged bytes give a value or a typed error, plain or compressed", async () => {
  const whole = Buffer.from('[{"entity":"a\\"é","signal":"view"},{"entity":2,"weight":-1.5e3}]');
  const flips = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 0, max: 255 })), { maxLength: 4 });
  const property = fc.asyncProperty(flips, fc.boolean(), async (changes, isCompressed) => {
    const bytes = isCompressed ? gzipSync(whole) : Buffer.from(whole);
    for (const [index, byte] of changes) bytes[index % bytes.length] = byte;
    await read(cut(bytes, 7), isCompressed ? { "content-encoding": "gzip" } : {}).then(
      (value) => isCompressed && expect(value).toEqual(JSON.parse(whole.toString())),
      (error) => expect(error).toBeInstanceOf(EbbdbError),
    );
  });
  await fc.assert(property, SEEDED);
});

test("no route answers 500 to any JSON or any query", async () => {
  await using handler = await openHandler({}, { maxWaitMs: 1 });
  const document = await (await handler.request("/openapi.json")).json();
  const routes = Object.entries(document.paths)
    .filter(([path]) => path !== "/v1/log" && !path.startsWith("/v1/admin/keys"))
    .flatMap(([path, operations]) =>
      Object.entries(operations).map(([method, operation]) => ({ path, method, operation })),
    );
  const known = [...new Set(JSON.stringify(document).match(/(?<=")[a-z]\w*(?=":\{"(?:type|anyOf)")/g))];
  const word = fc.oneof(
    fc.constantFrom("view", "item", "view.score.1h", "__proto__", "a".repeat(64), "0"),
    fc.string(),
  );
  const leaf = fc.oneof(word, fc.jsonValue({ maxDepth: 2 }), fc.array(word));
  const fields = fc.dictionary(fc.constantFrom(...known), leaf, { maxKeys: 3 });
  const input = fc.tuple(
    fc.constantFrom(...routes),
    word,
    fc.array(fc.option(word)),
    fc.oneof(leaf, fields, fc.array(fields)),
  );
  const property = fc.asyncProperty(input, async ([{ path, method, operation }, param, values, body]) => {
    const names = (operation.parameters ?? []).filter((one) => one.in === "query").map(({ name }) => name);
    const query = new URLSearchParams(names.flatMap((name, index) => (values[index] ? [[name, values[index]]] : [])));
    const url = `${path.replaceAll(/\{\w+\}/g, () => encodeURIComponent(param) || "x")}?${query}`;
    const response = await handler.request(url, { method, body: method === "get" ? undefined : JSON.stringify(body) });
    expect(response.status, `${method} ${url}: ${handler.logs.at(-1)?.error}`).not.toBe(500);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 1500 });
});
