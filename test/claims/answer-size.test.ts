import { expect, test } from "bun:test";
import { LENSES } from "../../src/claims/lens-names.ts";
import { connect } from "../../src/client/index.ts";
import { loadCore } from "../../wasm/core.ts";
import { openHandler } from "../support/handler.ts";
import { agentNamed, everything, facadeOf, hashOf, START_MS, startClaims } from "./harness.ts";
import { sharded } from "./sharded.ts";

/** 4 MiB of items, and room for a cursor or the candidates that were omitted. */
const MOST_BYTES = 4 * 2 ** 20 + 20_000;
const signer = await agentNamed("ann");
const bytesOf = (answer) => Buffer.byteLength(JSON.stringify(answer));
/** Nearly 64 KiB in a third as many characters. */
const largeObject = (index) => String(index).padEnd(21_000, "€");

const signAll = (count, fields) =>
  Promise.all(Array.from({ length: count }, (_, index) => signer.assertion({ time: START_MS, ...fields(index) })));

/** Every item of a listing, which must take several pages, each within the bound. */
async function boundedPages(name, list, query) {
  let pages = 0;
  async function checked(pageQuery) {
    const page = await list(pageQuery);
    expect(bytesOf(page)).toBeLessThan(MOST_BYTES);
    pages++;
    return page;
  }
  const items = await everything(name, checked, { ...query, limit: 1000 });
  expect(pages).toBeGreaterThan(1);
  return items;
}

test("every lens keeps its answer within the bound, and names the assertion of each object left out", async () => {
  await using handler = await openHandler();
  const { claims } = connect("http://localhost", { fetch: handler.fetch });
  const topic = { subject: "s", predicate: "p" };
  const signed = await signAll(75, (index) => ({ ...topic, object: largeObject(index) }));
  await claims.assert(signed);
  const objects = new Map(signed.map((claim) => [hashOf(claim), claim.body.object]));
  for (const lens of LENSES) {
    const answer = await claims.resolve({ ...topic, lens });
    expect(bytesOf({ ...answer, object: null })).toBeLessThan(MOST_BYTES);
    expect([...answer.candidates, ...answer.omitted].map(({ hash }) => hash).sort()).toEqual(
      [...objects.keys()].sort(),
    );
    expect(answer.candidates.every(({ hash, object }) => object === objects.get(hash))).toBe(true);
    const { hash } = answer.omitted.at(-1);
    expect((await claims.getAssertion(hash)).body.object === objects.get(hash)).toBe(true);
  }
  // 66 objects of 63,000 bytes fit 4 MiB, and 67 do not.
  const whole = await claims.resolve({ ...topic, limit: 66 });
  const cut = await claims.resolve({ ...topic, limit: 67 });
  expect([whole.candidates.length, "omitted" in whole]).toEqual([66, false]);
  expect([cut.candidates.length, cut.omitted.length, "object" in cut.omitted[0]]).toEqual([66, 1, false]);
  const listed = await boundedPages("assertions", (query) => claims.listAssertions(query), topic);
  expect(listed.map(({ hash }) => hash).sort()).toEqual([...objects.keys()].sort());
});

test("pages that are merged from shards end at the bound, and lose and repeat nothing", async () => {
  await using first = await startClaims();
  await using second = await startClaims();
  const claims = facadeOf(sharded(await loadCore(), [first.service, second.service]), first.clock);
  const signed = await signAll(80, (index) => ({ subject: `s${index}`, predicate: "p", object: largeObject(index) }));
  await claims.assert(signed);
  const subjects = signed.map(({ body }) => body.subject).sort();
  const exported = await boundedPages("claims", (query) => claims.export(query));
  expect(exported.map(({ body }) => body.subject).sort()).toEqual(subjects);
  const resolved = await boundedPages("resolutions", (query) => claims.resolveAll(query), { predicate: "p" });
  expect(resolved.map(({ subject }) => subject)).toEqual(subjects);
  const audited = await everything("entries", (query) => claims.listAudit(query));
  expect(audited.map(({ subject }) => subject).sort()).toEqual(subjects);
});

test("text that JSON makes six times longer counts at that length", async () => {
  await using node = await startClaims();
  const topic = { subject: "\u0001".repeat(1024), predicate: "\u0001".repeat(256) };
  await node.claims.assert(await signer.assertion({ ...topic, object: 1, time: START_MS }));
  for (let count = 0; count < 600; count++) await node.claims.resolve(topic);
  expect(await boundedPages("entries", (query) => node.claims.listAudit(query))).toHaveLength(600);
});
