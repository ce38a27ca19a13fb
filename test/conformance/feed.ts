import { expect, test } from "bun:test";
import { expectOk, expectProblem } from "./api.ts";

/** Opens the change feed. `until(found)` gives the messages with data up to the first that `found` accepts. */
export async function follow(api, query = {}, options = {}) {
  const stop = new AbortController();
  const path = `/v1/log?${new URLSearchParams(query)}`;
  const response = await api.send("GET", path, undefined, { ...options, signal: stop.signal });
  expect(response.status).toBe(200);
  expect(response.headers.get("content-type")).toStartWith("text/event-stream");
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  return {
    async until(found) {
      const messages = [];
      while (messages.length === 0 || !found(messages.at(-1))) {
        const end = text.indexOf("\n\n");
        if (end === -1) {
          const { value, done } = await reader.read();
          if (done) return messages;
          text += value;
          continue;
        }
        const fields = Object.fromEntries(
          text
            .slice(0, end)
            .split("\n")
            .map((line) => line.split(/: (.*)/s)),
        );
        text = text.slice(end + 2);
        if (fields.data !== undefined) messages.push({ ...fields, data: JSON.parse(fields.data) });
      }
      return messages;
    },
    [Symbol.dispose]: () => stop.abort(),
  };
}

const hasWeight = (weight) => (message) => message.data.events?.some((event) => event.weight === weight);
const weightsOf = (messages) => messages.flatMap(({ data }) => data.events?.map(({ weight }) => weight) ?? []);

export function feedTests(api) {
  const record = async (signal, weight) => expectOk(await api.post("/v1/events", { entity: "a\n\nb", signal, weight }));

  test("the feed gives each new write once, in order", async () => {
    const signal = await api.newSignal();
    await record(signal, 1);
    using feed = await follow(api);
    for (const weight of [2, 3, 4]) await record(signal, weight);
    const messages = await feed.until(hasWeight(4));
    expect(weightsOf(messages)).toEqual([2, 3, 4]);
    const { id, data } = messages.at(-1);
    expect(data).toMatchObject({ type: "events", position: id, events: [{ kind: "item", entity: "a\n\nb", signal }] });
    expect(Date.parse(data.committed)).toBeFinite();
  });

  test("it resumes after a crash, from `from` or Last-Event-ID", async () => {
    const signal = await api.newSignal();
    let seen = [];
    {
      using feed = await follow(api);
      for (const weight of [1, 2, 3]) await record(signal, weight);
      seen = await feed.until(hasWeight(2));
    }
    await api.restart();
    await record(signal, 4);
    const [first, second] = [seen.find(hasWeight(1)).id, seen.at(-1).id];
    using byQuery = await follow(api, { from: first });
    expect(weightsOf(await byQuery.until(hasWeight(4)))).toEqual([2, 3, 4]);
    using byHeader = await follow(api, { from: first }, { headers: { "last-event-id": second } });
    expect(weightsOf(await byHeader.until(hasWeight(4)))).toEqual([3, 4]);
    expectProblem(await api.get("/v1/log", { from: "yesterday!" }), 400, "from");
  });

  test("it carries schema and entities, and never keys or gold answers", async () => {
    using feed = await follow(api, {}, { key: await api.newKey("read") });
    const signal = await api.newSignal();
    const created = expectOk(await api.post("/v1/admin/keys", { name: "hidden-name", scopes: ["read"] }), 201);
    expectOk(await api.delete(`/v1/admin/keys/${created.id}`));
    expectOk(await api.post("/v1/admin/gold", { subject: signal, predicate: signal, object: "hidden-answer" }));
    expectOk(await api.put(`/v1/entities/${signal}/${encodeURIComponent("a\n\nb")}`, { colour: "red" }));
    await record(signal, 9);
    const messages = await feed.until(hasWeight(9));
    expect([...new Set(messages.map(({ data }) => data.type))]).toEqual(["signal", "entity", "events"]);
    expect(JSON.stringify(messages)).not.toMatch(new RegExp(`hidden|${created.id}`));
  });

  test("revoking a key ends its feed", async () => {
    const signal = await api.newSignal();
    const { id, key } = expectOk(await api.post("/v1/admin/keys", { name: "reader", scopes: ["read"] }), 201);
    using feed = await follow(api, {}, { key });
    expectOk(await api.delete(`/v1/admin/keys/${id}`));
    await record(signal, 1);
    expect(await feed.until(hasWeight(1))).toMatchObject([{ event: "problem", data: { code: "unauthorized" } }]);
  });
}
