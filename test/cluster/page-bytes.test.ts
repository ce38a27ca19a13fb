import { afterAll, beforeAll, expect, test } from "bun:test";
import { everything } from "../claims/harness.ts";
import { describeWithNats, openNode, startNats, untilHealthy } from "./harness.ts";

/** 4 MiB of items, and room for a cursor. */
function bounded(page, mib = 4) {
  expect(Buffer.byteLength(JSON.stringify(page))).toBeLessThan(mib * 2 ** 20 + 20_000);
  return page;
}

describeWithNats("pages that a node merges from its shards", () => {
  let [nats, db] = [];
  beforeAll(async () => {
    nats = await startNats();
    db = await openNode({ nats: nats.urls, node: "a", shards: 4 });
    await untilHealthy([db]);
  }, 120_000);
  afterAll(async () => {
    await db?.close();
    await nats.close();
  });

  const ids = (count) => Array.from({ length: count }, (_, index) => `e${index}`).sort();

  test("of entities end at the bound, and lose nothing", async () => {
    await db.entities.put(ids(80).map((entity) => ({ entity, metadata: { text: "x".repeat(65_000) } })));
    const listed = await everything("entities", (query) => db.entities.list(query).then(bounded));
    expect(listed.map(({ entity }) => entity)).toEqual(ids(80));
    await db.record(ids(80).map((entity) => ({ entity, signal: "like" })));
    const query = { by: "like.count.all", fields: true, limit: 80 };
    const ranked = await everything("results", (page) => db.top(page).then(bounded), query);
    expect(ranked.map(({ entity, metadata }) => [entity, metadata.text.length])).toEqual(
      ids(80).map((id) => [id, 65_000]),
    );
  }, 60_000);

  test("of the change feed and of events end at the bound, and lose nothing", async () => {
    const from = (await db.changes().pages().next()).value.position;
    // JSON makes this six times longer than it is in the log.
    const user = "\u0001".repeat(512);
    const sent = ids(4400);
    await db.record(sent.map((entity) => ({ entity, signal: "view", user })));
    const seen = [];
    for await (const page of db.changes({ from }).pages()) {
      seen.push(...bounded(page).changes.flatMap(({ events }) => events.map(({ entity }) => entity)));
      if (seen.length >= sent.length) break;
    }
    expect(seen.sort()).toEqual(sent);
    const exported = await everything("events", (query) => db.exportEvents(query).then((page) => bounded(page, 12)), {
      signal: "view",
      limit: 10_000,
    });
    expect(exported.map(({ entity }) => entity).sort()).toEqual(sent);
  }, 60_000);
});
