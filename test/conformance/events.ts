import { expect, test } from "bun:test";
import { expectOk, expectProblem, uniqueName } from "./api.ts";

/** Each entity's count of a signal, as an object. */
export async function countsOf(api, signal, query = {}) {
  const { results } = expectOk(await api.get("/v1/top", { by: `${signal}.count.all`, limit: 1000, ...query }));
  return Object.fromEntries(results.map(({ entity, value }) => [entity, value]));
}

const lines = (events) => events.map((event) => JSON.stringify(event)).join("\r\n");

export function eventTests(api) {
  test("one event, an array and JSON Lines all count", async () => {
    const signal = await api.newSignal();
    const events = [
      { entity: 1, signal },
      { entity: "1", signal },
      { entity: "01", signal },
    ];
    const answer = expectOk(await api.post("/v1/events", events[0]));
    expect(answer).toEqual({ accepted: 1, duplicates: 0, position: expect.any(String) });
    expect(expectOk(await api.post("/v1/events", events)).accepted).toBe(3);
    for (const type of ["application/x-ndjson", "application/jsonl; charset=utf-8", "application/json"]) {
      const options = { raw: `${lines(events)}\n\n`, headers: { "content-type": type } };
      expect(expectOk(await api.post("/v1/events", undefined, options)).accepted).toBe(3);
    }
    expect(await countsOf(api, signal)).toEqual({ 1: 9, "01": 4 });
  });

  test("a score is the decayed sum of weights, late and negative ones too", async () => {
    const signal = await api.newSignal({ halfLives: ["1h"] });
    const at = Date.parse("2020-06-01T12:00:00Z");
    const event = (hoursAgo, weight) => ({ entity: "a", signal, time: at - hoursAgo * 3_600_000, weight });
    expectOk(await api.post("/v1/events", [event(0, 1), event(2, 8), event(1, -3)]));
    const { results } = expectOk(await api.get("/v1/top", { by: `${signal}.score.1h`, at }));
    expect(results[0].value).toBeCloseTo(1 + 8 / 4 - 3 / 2, 8);
  });

  test("an eventual write can be read with its position", async () => {
    const signal = await api.newSignal({ durability: "eventual" });
    const answer = await api.post("/v1/events", { entity: "a", signal });
    expect(answer.status).toBe(202);
    expect(await countsOf(api, signal, { after: answer.body.position })).toEqual({ a: 1 });
    expectProblem(await api.get("/v1/schema", { after: "no position" }), 400, "after");
  });

  test("events, signals and the duplicate set survive a crash", async () => {
    const signal = await api.newSignal({ halfLives: ["90m"], durability: "immediate" });
    const events = [
      { entity: "a", signal, id: "e1" },
      { entity: "b", signal, user: "u", time: Date.now() },
    ];
    const { position } = expectOk(await api.post("/v1/events", events));
    await api.restart();
    expect(expectOk(await api.post("/v1/events", events))).toMatchObject({ accepted: 0, duplicates: 2 });
    expect(await countsOf(api, signal, { after: position })).toEqual({ a: 1, b: 1 });
    const { signals } = expectOk(await api.get("/v1/schema"));
    expect(signals.find(({ name }) => name === signal)).toMatchObject({ halfLives: ["90m"], durability: "immediate" });
  });

  test("a bad event is refused by its field, and nothing of its request is stored", async () => {
    const signal = await api.newSignal();
    const good = { entity: "a", signal };
    const faults = [
      [{ entity: true }, "entity"],
      [{ entity: "" }, "entity"],
      [{ entity: "x".repeat(513) }, "entity"],
      [{ entity: "\ud800" }, "entity"],
      [{ signal: "viwe" }, "signal"],
      [{ weight: "NaN" }, "weight"],
      [{ weight: 1e13 }, "weight"],
      [{ time: 1766102400 }, "time"],
      [{ time: Date.now() + 3_600_000 }, "time"],
      [{ kind: "Item" }, "kind"],
      [{ wieght: 2 }, "wieght"],
    ];
    for (const [fault, field] of faults) {
      expectProblem(await api.post("/v1/events", [good, { ...good, ...fault }]), 400, `events[1].${field}`);
    }
    for (const body of [null, 7, "text", [good, null], [good, [good]]]) {
      expectProblem(await api.post("/v1/events", body), 400, "events");
    }
    expect(await countsOf(api, signal)).toEqual({});
  });

  test("a retry that is older than the duplicate window is refused", async () => {
    const signal = await api.newSignal();
    const send = (age) => api.post("/v1/events", { entity: age, signal }, { headers: { "retry-age-ms": age } });
    expectOk(await send("240000"));
    expectProblem(await send("300000"), 410, "Retry-Age-Ms");
    expect(await countsOf(api, signal)).toEqual({ 240000: 1 });
  });

  test("an import counts identical rows, and a batch that is sent again counts once", async () => {
    const signal = await api.newSignal();
    const path = `/v1/imports/${crypto.randomUUID().replaceAll("-", "").repeat(2)}`;
    const row = { entity: "a", signal, user: "u", time: "2010-12-01T08:26:00Z" };
    expect(expectOk(await api.get(path))).toEqual({ rows: 0 });
    for (const from of [0, 0, 2]) expectOk(await api.post(path, { from, to: from + 2, events: [row, row] }));
    expect(expectOk(await api.get(path))).toEqual({ rows: 4 });
    expect(await countsOf(api, signal)).toEqual({ a: 4 });
    expectProblem(await api.post(path, { from: -1, to: 1, events: [] }), 400, "from");
    expectProblem(await api.get("/v1/imports/abc"), 400, "source");
  });

  test("the export gives every event once, in pages", async () => {
    const signal = await api.newSignal();
    const time = "2021-01-01T00:00:00.000Z";
    const sent = Array.from({ length: 25 }, (_, index) => ({
      kind: "item",
      entity: `e${index}`,
      signal,
      time,
      weight: index,
    }));
    expectOk(await api.post("/v1/events", sent));
    const found = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = expectOk(await api.get("/v1/events", { signal, limit: 10, cursor: cursor || undefined }));
      expect(page.events.length).toBeLessThanOrEqual(10);
      found.push(...page.events);
      cursor = page.next;
    }
    expect(found.sort((left, right) => left.weight - right.weight)).toEqual(sent);
    expectProblem(await api.get("/v1/events", { cursor: "!" }), 400, "cursor");
    expectProblem(await api.get("/v1/events", { limit: 1001 }), 400, "limit");
  });

  test("a new database has the five signals, and a bad definition is refused", async () => {
    const { signals } = expectOk(await api.get("/v1/schema"));
    expect(signals.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["impression", "view", "like", "share", "purchase"]),
    );
    const path = `/v1/signals/${uniqueName("signal")}`;
    expectProblem(await api.put(path, { halfLives: ["soon"] }), 400, "halfLives");
    expectProblem(await api.put(path, { durability: "maybe" }), 400, "durability");
    expectProblem(await api.put("/v1/signals/Bad", {}), 400, "name");
    expect(expectOk(await api.put(path)).halfLives).toEqual(["1h", "24h", "7d"]);
  });
}
