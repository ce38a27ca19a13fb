import { expect, setDefaultTimeout, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { connect } from "../../src/client/index.ts";
import { writeInOrder } from "../../src/import/batch-writes.ts";
import { open } from "../../src/index.ts";
import { scratch } from "../import/read-file.ts";
import { EBBDB, runCommand, startServer } from "../support/server.ts";

setDefaultTimeout(60_000);

const FLAGS = ["--signal", "sale", "--entity", "item", "--time", "time", "--weight", "n"];
const ROWS = "item,time,n\na,2025-01-01 10:00:00,2\na,2025-01-01 10:00:00,2\nb,2025-01-02 10:00:00,3\n";
const MANY = 50_000;

async function importJson(args, options) {
  const { code, stdout, stderr } = await runCommand(["import", ...args, "--json"], options);
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

async function sums(target, signal = "sale") {
  const { results } = await target.top({ by: `${signal}.sum.all`, limit: 100 });
  return Object.fromEntries(results.map(({ entity, value }) => [entity, value]));
}

async function sumsIn(dir, signal) {
  await using db = await open(dir);
  return await sums(db, signal);
}

/** Each row has a weight of its own, so that a row that is lost or counted twice changes a sum. */
function manyRows() {
  const expected = {};
  const lines = Array.from({ length: MANY }, (_, row) => {
    expected[`e${row % 50}`] = (expected[`e${row % 50}`] ?? 0) + row + 1;
    return `e${row % 50},${1_735_689_600 + row},${row + 1}\n`;
  });
  return { content: `item,time,n\n${lines.join("")}`, expected };
}

test("a missing signal is defined, identical rows count, and the same file again changes nothing", async () => {
  using folder = scratch();
  const dir = join(folder.path, "data");
  const first = await importJson([folder.file("a.csv", ROWS), ...FLAGS, "--dir", dir]);
  expect(first).toEqual({ rows: 3, earlier: 0, imported: 3, skipped: 0, defined: ["sale"] });
  const again = await runCommand(["import", "-", ...FLAGS.with(3, "ITEM"), "--dir", dir], { input: gzipSync(ROWS) });
  expect(again).toMatchObject({ code: 0, stdout: expect.stringContaining("Already imported") });
  expect(await sumsIn(dir)).toEqual({ a: 4, b: 3 });
});

test("the same file read another way is refused, unless it has a label or another signal", async () => {
  using folder = scratch();
  const args = [folder.file("a.csv", ROWS), ...FLAGS, "--dir", join(folder.path, "data")];
  await importJson(args);
  const shifted = await runCommand(["import", ...args, "--timezone", "Asia/Tokyo"]);
  expect(shifted).toMatchObject({ code: 1, stderr: expect.stringContaining("--label") });
  expect((await importJson([...args, "--label", "twice"])).imported).toBe(3);
  expect((await importJson(args.with(2, "view"))).imported).toBe(3);
  expect(await sumsIn(args.at(-1))).toEqual({ a: 8, b: 6 });
});

test("a bad row far down is reported before a database exists, and may be skipped", async () => {
  using folder = scratch();
  const dir = join(folder.path, "data");
  const file = folder.file("a.csv", `item,time,n\n${"a,2025-01-01,1\n".repeat(10_000)}a,2025-01-01,\x1b[2Jmany\n`);
  const refused = await runCommand(["import", file, ...FLAGS, "--dir", dir, "--json"]);
  expect(refused).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("line 10002, column n:") });
  expect(refused.stderr).not.toContain("\x1b");
  const skipping = [file, ...FLAGS, "--dir", dir, "--skip-bad-rows"];
  expect(await importJson([...skipping, "--dry-run"])).toEqual({ rows: 10_001, skipped: 1 });
  expect(existsSync(dir)).toBe(false);
  expect(await importJson(skipping)).toMatchObject({ imported: 10_000, skipped: 1 });
  expect(await importJson(skipping)).toMatchObject({ earlier: 10_001, imported: 0 });
});

// A limit on the size of files stops it at the same row on any machine, which a kill would not.
test("an import that a full disk stops resumes, and counts each row once", async () => {
  using folder = scratch();
  const { content, expected } = manyRows();
  const args = [folder.file("many.csv", content), ...FLAGS, "--dir", join(folder.path, "data")];
  const command = ["sh", "-c", `trap '' XFSZ; ulimit -f 1000; exec "$@"`, "sh", ...EBBDB];
  expect((await runCommand(["import", ...args], { command })).code).toBe(1);
  const { earlier, imported } = await importJson(args);
  expect([earlier > 0, imported > 0, earlier + imported]).toEqual([true, true, MANY]);
  expect(await sumsIn(args.at(-1))).toEqual(expected);
});

test("through a server, it resumes after both it and the server are killed before a batch is acknowledged", async () => {
  using folder = scratch();
  await using server = await startServer({ key: null });
  const { content, expected } = manyRows();
  const args = [folder.file("many.csv", content), ...FLAGS, "--url"];
  let batches = 0;
  using proxy = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    async fetch(request) {
      const { method, url } = request;
      const body = method === "GET" ? undefined : await request.bytes();
      const response = await fetch(server.url + new URL(url).pathname, { method, body });
      if (body?.length > 10_000 && ++batches === 2) importer.kill("SIGKILL");
      return response;
    },
  });
  const importer = Bun.spawn([...EBBDB, "import", ...args, proxy.url.href], { stdout: "ignore", stderr: "ignore" });
  await importer.exited;
  await server.restart();
  expect(await importJson([...args, server.url])).toMatchObject({ earlier: 20_000, imported: MANY - 20_000 });
  await using client = connect(server.url);
  expect(await sums(client)).toEqual(expected);
});

test("rows with the longest IDs go through a server in batches that it takes", async () => {
  await using server = await startServer();
  const row = `${JSON.stringify({ entity: "\x01".repeat(512), signal: "view", time: 1735689600 })}\n`;
  const result = await importJson(["-", "--url", server.url, "--key", server.key], { input: row.repeat(3000) });
  expect(result.imported).toBe(3000);
});

test("no batch is sent after one that failed", async () => {
  const sent = [];
  const batches = (async function* () {
    yield* [1, 2, 3];
  })();
  const writing = writeInOrder(batches, async (batch) => {
    sent.push(batch);
    await Bun.sleep(1);
    if (batch === 2) throw new Error("the disk is full");
  });
  await expect(writing).rejects.toThrow("the disk is full");
  expect(sent).toEqual([1, 2]);
});

test.each([
  ["no such file", ["missing.csv", ...FLAGS]],
  ["--time: is required", ["-", "--signal", "view", "--entity", "item"]],
  ["--signal: is required", ["-", "--entity", "item", "--time", "time"]],
  ['has no column "entity"', ["-"]],
])("a mistake in the command is named: %s", async (message, args) => {
  using folder = scratch();
  const outcome = await runCommand(["import", ...args], { input: ROWS, cwd: folder.path });
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect(readdirSync(folder.path)).toEqual([]);
});
