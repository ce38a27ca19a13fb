import { expect, test } from "bun:test";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";

async function take(feed, count) {
  const changes = [];
  for await (const change of feed) if (changes.push(change) === count) break;
  return changes;
}

const entitiesOf = (changes) => changes.flatMap(({ events }) => events.map(({ entity }) => entity));

test("a feed starts at the call, not at the first read", async () => {
  await using db = await open(":memory:");
  await db.record({ entity: "before", signal: "view" });
  const feed = db.changes();
  const { position } = await db.record({ entity: "after", signal: "view" });
  expect(await take(feed, 1)).toMatchObject([{ position, events: [{ entity: "after" }] }]);
});

test("resuming at any change gives exactly the rest, across segments and a restart", async () => {
  using dir = newFolder();
  const options = { segmentSizeBytes: 16_384, keepSegments: 100 };
  const sent = Array.from({ length: 300 }, (_, index) => String(index).padEnd(400, "x"));
  const first = await open(dir.path, options);
  const written = await Promise.all(sent.map((entity) => first.record({ entity, signal: "view" })));
  await first.close();
  await using db = await open(dir.path, options);
  for (const index of [0, 39, 150, 298]) {
    const rest = await take(db.changes({ from: written[index].position }), 299 - index);
    expect(entitiesOf(rest)).toEqual(sent.slice(index + 1));
  }
});

test("a feed can start after an eventual write", async () => {
  await using db = await open(":memory:");
  const { position } = await db.record({ entity: "a", signal: "impression" });
  await db.record({ entity: "b", signal: "impression" });
  expect(entitiesOf(await take(db.changes({ from: position }), 1))).toEqual(["b"]);
});

test("a position that the log has dropped, or never had, is refused", async () => {
  using dir = newFolder();
  await using db = await open(dir.path, { segmentSizeBytes: 4096, keepSegments: 0 });
  const { position } = await db.record({ entity: "first", signal: "view" });
  for (let count = 0; count < 30; count++) await db.record({ entity: "x".repeat(500), signal: "view" });
  await db.checkpoint();
  await db.record({ entity: "last", signal: "view" });
  await expect(take(db.changes({ from: position }), 1)).rejects.toMatchObject({ code: "expired", field: "from" });
  await expect(take(db.changes({ from: "999999" }), 1)).rejects.toThrow("past the end");
  expect(entitiesOf(await take(db.changes({ from: "start" }), 1))).not.toContain("first");
});

test("a waiting feed ends when it is aborted, and fails when the database closes", async () => {
  const db = await open(":memory:");
  const stop = new AbortController();
  const [aborted, closed] = [
    take(db.changes({ signal: stop.signal }), 1),
    take(db.changes(), 1).catch((error) => error),
  ];
  await Bun.sleep(1);
  stop.abort();
  expect(await aborted).toEqual([]);
  await db.close();
  expect(await closed).toMatchObject({ code: "closed" });
});
