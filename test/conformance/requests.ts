import { expect, test } from "bun:test";
import { deflateSync, gzipSync } from "node:zlib";
import { expectOk, expectProblem, uniqueName } from "./api.ts";
import { countsOf } from "./events.ts";

const MIB = 2 ** 20;

/** A body with no Content-Length. */
const chunked = (...pieces) => ReadableStream.from(pieces.map((piece) => Buffer.from(piece)));

export function requestTests(api) {
  const postRaw = (raw, headers) => api.post("/v1/events", undefined, { raw, headers });

  test("an unknown route, method or parameter gets a problem document with the fix", async () => {
    expectProblem(await api.get("/v1/schemas"), 404, '"/v1/schema"');
    const wrongMethod = await api.delete("/v1/schema");
    expectProblem(wrongMethod, 405, "GET");
    expect(wrongMethod.headers.get("allow")).toBe("GET");
    expectProblem(await api.get("/v1/events", { limt: 1 }), 400, '"limit"');
    expectProblem(await api.get("/v1/events?__proto__=1"), 400, "__proto__");
    expectProblem(await api.get("/v1/events?limit=1&limit=2"), 400, "twice");
    expectProblem(await api.get("/v1/events?limit=ten"), 400, "limit");
    expectProblem(await api.get("/v1/events?signal=%FF"), 400, "query");
  });

  test("answers have a request ID, and a caller's own is kept if it is plain", async () => {
    const idOf = async (id) => {
      const answer = await api.get("/nowhere", {}, { headers: id ? { "x-request-id": id } : {} });
      expect(answer.body.requestId).toBe(answer.headers.get("x-request-id"));
      return answer.body.requestId;
    };
    expect(await idOf()).not.toBe(await idOf());
    expect(await idOf("trace-7")).toBe("trace-7");
    expect(await idOf('"><b>')).toMatch(/^[\w-]+$/);
    const event = { entity: "a", signal: await api.newSignal() };
    const recorded = await api.post("/v1/events", event, { headers: { "x-request-id": "trace-8" } });
    expect([recorded.status, recorded.headers.get("x-request-id")]).toEqual([200, "trace-8"]);
    expect((await api.get("/v1/schema")).headers.get("x-request-id")).toMatch(/^[\w-]+$/);
  });

  test("chunked, gzipped and deflated bodies are read", async () => {
    const signal = await api.newSignal();
    const body = Buffer.from(JSON.stringify({ entity: "é", signal }));
    expectOk(await postRaw(chunked(body.subarray(0, 12), body.subarray(12))));
    expectOk(await postRaw(gzipSync(body), { "content-encoding": "gzip" }));
    expectOk(await postRaw(deflateSync(body), { "content-encoding": "deflate" }));
    expectOk(await postRaw(`\ufeff${body}`));
    expect(await countsOf(api, signal)).toEqual({ é: 4 });
  });

  test("a body that cannot be read is refused with the reason", async () => {
    const signal = await api.newSignal();
    const body = JSON.stringify({ entity: "é", signal });
    expectProblem(await postRaw(""), 400, "empty");
    expectProblem(await postRaw(body.slice(0, -1)), 400, "not JSON");
    expectProblem(await postRaw(`${body}\n{oops}`, { "content-type": "application/x-ndjson" }), 400, "line 2");
    expectProblem(await postRaw(Buffer.from(body, "latin1")), 400, "UTF-8");
    expectProblem(await postRaw(gzipSync(body).subarray(0, -4), { "content-encoding": "gzip" }), 400, "gzip");
    expectProblem(await postRaw(body, { "content-encoding": "br" }), 415, "Content-Encoding");
    expectProblem(await postRaw(body, { "content-type": "text/csv" }), 415, "Content-Type");
    expect(await countsOf(api, signal)).toEqual({});
  });

  test("lines that curl -d has joined, a wrapped array and swapped letters are refused with their own fix", async () => {
    const event = JSON.stringify({ entity: "a", signal: "like" });
    for (const type of ["application/x-www-form-urlencoded", "application/x-ndjson"]) {
      expectProblem(await postRaw(event + event, { "content-type": type }), 400, "--data-binary");
    }
    expectProblem(await postRaw(`{"events":[${event}]}`), 400, "the array itself");
    expectProblem(await postRaw(event.replace("like", "liek")), 400, 'did you mean "like"');
  });

  test("8 MiB is the most that a body may be, however it is sent", async () => {
    const signal = await api.newSignal();
    const full = JSON.stringify({ entity: "a", signal }).padEnd(8 * MIB);
    expectOk(await postRaw(full));
    expectProblem(await postRaw(`${full} `), 413, "8 MiB");
    expectProblem(await postRaw(chunked(full, " ")), 413, "8 MiB");
    expectProblem(await postRaw(gzipSync(full.padEnd(16 * MIB)), { "content-encoding": "gzip" }), 413, "8 MiB");
    expect(await countsOf(api, signal)).toEqual({ a: 1 });
  });

  test("10,000 events are the most that a request may hold", async () => {
    const signal = await api.newSignal();
    const events = Array.from({ length: 10_001 }, () => ({ entity: "a,[{", signal }));
    expectProblem(await api.post("/v1/events", events), 413, "events");
    const asLines = events.map((event) => JSON.stringify(event)).join("\n");
    expectProblem(await postRaw(asLines, { "content-type": "application/x-ndjson" }), 413, "events");
    expectOk(await api.post("/v1/events", events.slice(1)));
    expect(await countsOf(api, signal)).toEqual({ "a,[{": 10_000 });
  });

  test("an integer that would be rounded is refused with its path, and one that reads back is kept", async () => {
    const path = `/v1/entities/${uniqueName("kind")}/post`;
    const put = (creator) => api.put(path, undefined, { raw: `{"by":[{"creator":${creator}}]}` });
    expectProblem(await put("113500000000000001"), 400, "metadata.by[0].creator");
    expectProblem(await api.get(path), 404);
    expectOk(await put("113500000000000000"));
    expect(await (await api.send("GET", path)).text()).toContain('"creator":113500000000000000}');
    const filter = '{"creator":1.13500000000000001e17}';
    expectProblem(await api.get("/v1/top", { by: "view.count.all", filter }), 400, "filter.creator");
  });

  test("a few kilobytes that expand to millions of values are refused for their number", async () => {
    const raw = gzipSync(`[${Array(270).fill(`[${Array(9999).fill("{}")}]`)}]`);
    for (const path of ["/v1/events", "/v1/assertions"]) {
      expectProblem(await api.post(path, undefined, { raw, headers: { "content-encoding": "gzip" } }), 413, "values");
    }
  });

  test("nesting without end is refused", async () => {
    expectProblem(await postRaw("[".repeat(100_000)), 400, "32 levels");
    expectProblem(await postRaw("[".repeat(30_000) + "]".repeat(30_000)), 400);
  });
}
