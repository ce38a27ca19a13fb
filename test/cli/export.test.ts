import { afterAll, beforeAll, expect, setDefaultTimeout, test } from "bun:test";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { loadExport } from "../../src/import/load-export.ts";
import { exportText } from "../../src/import/write-export.ts";
import { createSigner, generateAgentKeys, open } from "../../src/index.ts";
import { quietReporter, scratch } from "../import/read-file.ts";
import { runCommand, startServer } from "../support/server.ts";

setDefaultTimeout(60_000);

const IDS = ["007", "7", " padded ", "a\r\nb", "nul\0", "\u2028😀", "__proto__", "9007199254740993"];
const EVENTS = 10_500;
const AT = "2025-01-02T00:00:00Z";
const METADATA = JSON.parse('{"__proto__":{"x":1},"tags":["a"]}');

async function fill(db) {
  await db.defineSignal("sale", { halfLives: ["30m", "3d"], durability: "immediate" });
  await db.defineProfile("hot", { terms: [{ measure: "sale.score.30m" }] });
  const events = Array.from({ length: EVENTS }, (_, index) => ({
    entity: IDS[index % IDS.length],
    signal: index % 100 === 0 ? "like" : "sale",
    kind: index % 7 === 0 ? "creator" : "item",
    time: Date.UTC(2025, 0, 1) + (index % 4000) * 1000.25,
    weight: (index % 10) - 2.5,
    ...(index % 3 === 0 && { id: `e${index}` }),
    ...(index % 11 === 0 && { user: `u${index}` }),
  }));
  await db.record(events.slice(0, 5000));
  await db.record(events.slice(5000));
  await db.entities.put({ kind: "shop", entity: "s1", metadata: METADATA });
  await db.entities.putEdge({
    kind: "user",
    entity: "u1",
    type: "follows",
    targetKind: "shop",
    target: "s1",
    weight: 2,
    metadata: METADATA,
  });
  const signer = await createSigner((await generateAgentKeys()).secretKey);
  await db.claims.addEpoch(await signer.epoch({ name: "first" }));
  const { hash } = await db.claims.assert(
    await signer.assertion({ subject: "a:b", predicate: "is", object: METADATA }),
  );
  await db.claims.vote(await signer.vote({ subject: "a:b", assertion: hash, weight: 0.5 }));
  await db.claims.importTrust([{ type: "pack", name: "staff", agents: [signer.agent] }]);
}

/** What users can ask a database, read without the export's own code. */
async function answers(db) {
  const tops = [];
  for (const kind of ["item", "creator"]) {
    for (const by of ["sale.score.3d", "sale.sum.all", "sale.count.all", "like.count.24h"]) {
      const { results } = await db.top({ by, kind, at: AT });
      tops.push(results.map(({ entity, value }) => [entity, value.toPrecision(10)]).sort());
    }
  }
  const { events } = await db.events({ entity: IDS[3], kind: "creator", limit: 1000 });
  const { signals, profiles } = await db.schema();
  return {
    tops,
    events: events.map((event) => JSON.stringify(event)).sort(),
    signals: signals.map(({ name, halfLives, durability, events }) => [name, halfLives, durability, events]),
    profiles,
    shop: JSON.stringify((await db.entities.list({ kind: "shop" })).entities),
    edges: (await db.entities.edges({ kind: "user" })).edges,
    resolved: JSON.stringify(await db.claims.resolve({ subject: "a:b", predicate: "is", pack: "staff" })),
    claims: (await db.claims.export({})).claims.map((claim) => claim.signature),
  };
}

const origin = scratch();
const originDir = join(origin.path, "data");
let expected = null;
let text = "";

beforeAll(async () => {
  await using db = await open(originDir);
  await fill(db);
  expected = await answers(db);
  text = (await Array.fromAsync(exportText(db, quietReporter()))).join("");
});
afterAll(() => origin[Symbol.dispose]());

async function answersIn(dir) {
  await using db = await open(dir);
  return await answers(db);
}

test("an exported file is read back whole, and a second time changes nothing", async () => {
  using folder = scratch();
  const [file, dir] = [join(folder.path, "all.jsonl.gz"), join(folder.path, "copy")];
  const { stdout } = await runCommand(["export", file, "--dir", originDir, "--json"]);
  const counts = { signal: 6, profile: 1, entity: 1, edge: 1, event: EVENTS, epoch: 1, assertion: 1, vote: 1, rule: 1 };
  expect(JSON.parse(stdout)).toEqual({ file, counts });
  expect(gunzipSync(readFileSync(file)).toString()).toBe(text);
  expect((await runCommand(["import", file, "--dir", dir])).stdout).toContain("New signal: sale");
  expect((await runCommand(["import", file, "--dir", dir])).stdout).toContain("Already imported");
  expect(await answersIn(dir)).toEqual(expected);
});

test("an export goes into a server and out again through pipes", async () => {
  using folder = scratch();
  await using server = await startServer();
  const through = ["--url", server.url, "--key", server.key];
  expect(await runCommand(["import", "-", ...through], { input: text })).toMatchObject({ code: 0 });
  const { stdout } = await runCommand(["export", ...through]);
  expect(await runCommand(["import", "-", "--dir", folder.path], { input: stdout })).toMatchObject({ code: 0 });
  expect(await answersIn(folder.path)).toEqual(expected);
});

test("a load from one database into another resumes after its stream breaks", async () => {
  await using from = await open(originDir);
  await using to = await open(":memory:");
  const options = { name: "origin", identity: "origin", reporter: quietReporter() };
  async function* breaking() {
    for await (const lines of exportText(from, quietReporter())) {
      if (lines.startsWith('{"epoch"')) throw new Error("the stream broke");
      yield lines;
    }
  }
  await expect(loadExport(to, breaking(), options)).rejects.toThrow("the stream broke");
  const { earlier, imported } = await loadExport(to, exportText(from, quietReporter()), options);
  expect([earlier, imported]).toEqual([10_009, 504]);
  expect(await answers(to)).toEqual(expected);
});

test("a signal that is in use keeps its half-lives", async () => {
  await using db = await open(":memory:");
  await db.record({ entity: "a", signal: "view" });
  const lines = [
    { format: "ebbdb-export", version: 1 },
    { signal: { name: "view", halfLives: ["5m"], durability: "batched" } },
    { end: { records: 1 } },
  ].map((line) => `${JSON.stringify(line)}\n`);
  const reporter = quietReporter();
  await loadExport(db, lines, { name: "file", identity: "file", reporter });
  expect((await db.schema()).signals.find(({ name }) => name === "view").halfLives).toEqual(["1h", "24h", "7d"]);
  expect(reporter.notes).toEqual([expect.stringContaining("keeps its half-lives")]);
});

test.each([
  ["is incomplete", () => text.slice(0, text.lastIndexOf('{"vote"'))],
  ["records, but", () => text.replace(/^\{"edge".*\n/m, "")],
  ["upgrade ebbdb", () => text.replace('"version":1', '"version":2')],
  ["line 11: event.weight", () => text.replace(/("event".*?"weight":)[^,}]+/, '$1"x"')],
  ["vote.signature", () => text.replace(/("vote":.*"weight":)0\.5/, "$11")],
  ["follows the end", () => text + text],
])("a damaged export writes nothing: %s", async (message, damage) => {
  using folder = scratch();
  const dir = join(folder.path, "copy");
  const { code, stderr } = await runCommand(["import", "-", "--dir", dir], { input: damage() });
  expect([code > 0, stderr, existsSync(dir)]).toEqual([true, expect.stringContaining(message), false]);
});

test("a file is replaced only with --force, and a failed export leaves none", async () => {
  using folder = scratch();
  const file = folder.file("all.jsonl", "precious");
  expect((await runCommand(["export", file, "--dir", originDir])).stderr).toContain("--force");
  await using server = await startServer();
  expect((await runCommand(["export", file, "--force", "--url", server.url])).code).toBe(1);
  expect([readdirSync(folder.path), readFileSync(file, "utf8")]).toEqual([["all.jsonl"], "precious"]);
  await runCommand(["export", file, "--force", "--dir", originDir]);
  expect(readFileSync(file, "utf8")).toBe(text);
});

test("a line of an export with an integer that would be rounded is refused by its path", async () => {
  await using db = await open(":memory:");
  const load = (creator) => {
    const line = `{"entity":{"kind":"item","entity":"a","metadata":{"creator":${creator}}}}`;
    const text = `{"format":"ebbdb-export","version":1}\n${line}\n{"end":{"records":1}}\n`;
    return loadExport(db, [text], { name: "all.jsonl", identity: text, reporter: quietReporter() });
  };
  await expect(load("113500000000000001")).rejects.toThrow(/line 2: entity\.metadata\.creator: .* send it as text/);
  expect(await db.entities.get({ entity: "a" })).toBeUndefined();
  expect(await load("113500000000000000")).toMatchObject({ imported: 1 });
});
