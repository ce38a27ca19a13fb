import { expect, test } from "bun:test";
import { connect } from "../../src/client/index.ts";
import { exportText } from "../../src/import/write-export.ts";
import { everything } from "../claims/harness.ts";
import { quietReporter } from "../import/read-file.ts";
import { openHandler } from "../support/handler.ts";

const MIB = 2 ** 20;
const BY = "view.sum.all";
/** JSON makes each of these six bytes long. */
const escaped = (length) => "\u0001".repeat(length);
const bytesOf = (answer) => Buffer.byteLength(JSON.stringify(answer));
const clientOf = (handler) => connect("http://localhost", { fetch: handler.fetch });

function bounded(page, mib = 4) {
  expect(bytesOf(page)).toBeLessThan(mib * MIB + 20_000);
  return page;
}

test("fields end a page of top early, and make rank name the limit that fits", async () => {
  await using handler = await openHandler();
  const client = clientOf(handler);
  const candidates = Array.from({ length: 130 }, (_, index) => `e${index}`);
  await client.record(candidates.map((entity, index) => ({ entity, signal: "view", weight: 1000 - index })));
  const entities = candidates.map((entity) => ({ entity, metadata: { text: "x".repeat(65_000) } }));
  for (const part of [entities.slice(0, 65), entities.slice(65)]) await client.entities.put(part);
  for (const filter of [undefined, { text: { exists: true } }]) {
    const query = { by: BY, filter, fields: ["text"], limit: 1000 };
    const listed = await everything("results", (page) => client.top(page).then(bounded), query);
    expect(listed.map(({ entity }) => entity)).toEqual(candidates);
  }
  await expect(client.rank({ by: BY, fields: true, candidates })).rejects.toThrow("set it to 128 or less");
});

test("explanations end a page of top early, and make rank name the limit that fits", async () => {
  await using handler = await openHandler();
  const client = clientOf(handler);
  const candidates = Array.from({ length: 300 }, (_, index) => `e${index}`);
  await client.record(candidates.map((entity, index) => ({ entity, signal: "view", weight: 1000 - index })));
  await client.defineProfile("wordy", { terms: Array(32).fill({ name: escaped(200), measure: BY }) });
  const query = { profile: "wordy", explain: true };
  const listed = await everything("results", (page) => client.top(page).then(bounded), { ...query, limit: 1000 });
  expect(listed.map(({ entity }) => entity)).toEqual(candidates);

  const refusal = await client.rank({ ...query, candidates }).catch((error) => error);
  expect([refusal.code, refusal.field]).toEqual(["too_large", "limit"]);
  const limit = Number(/set it to (\d+)/.exec(refusal.message)[1]);
  const bytes = bytesOf(await client.rank({ ...query, candidates, limit }));
  expect(bytes).toBeLessThanOrEqual(8 * MIB);
  expect(bytes + bytes / limit).toBeGreaterThan(8 * MIB);
  const longIds = Array.from({ length: 3000 }, (_, index) => index + escaped(500));
  await expect(handler.db.rank({ by: BY, candidates: longIds })).rejects.toMatchObject({ code: "too_large" });
});

test("pages of events end at the bound, and lose nothing", async () => {
  await using handler = await openHandler();
  const { db } = handler;
  const [entity, time] = [escaped(512), Date.now()];
  const weights = Array.from({ length: 2200 }, (_, index) => index);
  await db.record(weights.map((weight) => ({ entity, signal: "view", user: entity, id: weight, time, weight })));
  const ofEntity = async (page) => bounded(await db.events({ entity, limit: 1000, ...page }));
  const exported = async (page) => bounded(await db.exportEvents({ limit: 10_000, ...page }), 12);
  for (const list of [ofEntity, exported]) {
    const events = await everything("events", list, {});
    expect(events.map(({ weight }) => weight)).toEqual(weights);
  }
});

test("a schema with large profiles comes in pages, which an export follows", async () => {
  await using handler = await openHandler();
  const client = clientOf(handler);
  expect(await client.schema()).not.toHaveProperty("next");
  const names = Array.from({ length: 70 }, (_, index) => `p${index}`).sort();
  const profile = { terms: [{ measure: BY }], filter: { text: "x".repeat(65_000) } };
  await Promise.all(names.map((name) => handler.db.defineProfile(name, profile)));
  const first = bounded(await client.schema());
  const last = await client.schema({ cursor: first.next });
  expect([...first.profiles, ...last.profiles].map(({ name }) => name)).toEqual(names);
  expect(last).not.toHaveProperty("next");
  const lines = (await Array.fromAsync(exportText(client, quietReporter()))).join("").trim().split("\n");
  expect(lines.flatMap((line) => JSON.parse(line).profile?.name ?? [])).toEqual(names);
});
