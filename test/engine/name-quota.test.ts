import { expect, test } from "bun:test";
import { open } from "../../src/index.ts";

/** Starts all the writes before any is applied, and counts those that succeed. */
async function successes(length, write) {
  const results = await Promise.allSettled(Array.from({ length }, (_, index) => write(index)));
  for (const { reason } of results) if (reason) expect(["kind", "name"]).toContain(reason.field);
  return results.filter(({ status }) => status === "fulfilled").length;
}

test("writes in flight together cannot make more pairs of a signal and a kind than a checkpoint can hold", async () => {
  await using db = await open(":memory:");
  const batch = (number) =>
    Array.from({ length: 1024 }, (_, index) => ({ entity: 1, signal: "like", kind: `k${number}-${index}` }));
  expect(await successes(4, (number) => db.record(batch(number)))).toBe(2);
  expect((await db.schema()).kinds).toHaveLength(2048);
  expect((await db.record(batch(1))).accepted).toBe(1024);
}, 60_000);

test("writes in flight together cannot pass the limits on signals, profiles and kinds", async () => {
  await using db = await open(":memory:");
  const profile = { terms: [{ measure: "like.score.1h" }] };
  expect(await successes(600, (index) => db.defineSignal(`s${index}`))).toBe(512 - 5);
  expect(await successes(1100, (index) => db.defineProfile(`p${index}`, profile))).toBe(1000);
  expect(await successes(300, (index) => db.entities.put({ kind: `k${index}`, entity: 1, metadata: {} }))).toBe(256);
}, 60_000);

test("many writes in flight with one new name take one place", async () => {
  await using db = await open(":memory:");
  expect(await successes(300, (entity) => db.entities.put({ kind: "song", entity, metadata: {} }))).toBe(300);
  expect(await successes(2100, (entity) => db.record({ kind: "song", entity, signal: "like" }))).toBe(2100);
});
