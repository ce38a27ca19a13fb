import { Database as Sqlite } from "bun:sqlite";
import { expect, setDefaultTimeout, test } from "bun:test";
import { join } from "node:path";
import { zstdCompressSync } from "node:zlib";
import { portableCompression } from "../../src/platform/disk/compression.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { startServer } from "../support/server.ts";
import { attempt, DENO, NODE, newProject, run } from "./runtimes.ts";

setDefaultTimeout(120_000);

// Prints every answer, writes a round of its own, prints them again, and dies with a tail that is only in the log.
const VISIT = `
import { writeSync } from "node:fs";
import process from "node:process";
import { createSigner, generateAgentKeys, open } from "ebbdb";

const round = Number(process.argv[2]);
const db = await open("./data");
const [start, day] = [Date.UTC(2025, 0, 1), 86_400_000];
const at = start + 41 * day;
const ids = ["a\\0b", "é", 7, "9007199254740993"];

async function answers() {
  return {
    count: await db.top({ by: "like.count.all", at }),
    score: await db.top({ by: "like.score.7d", at }),
    events: await db.events({ entity: ids[0], signal: "like", from: start, to: at, limit: 1000 }),
    metadata: (await db.entities.get({ entity: ids[0], at }))?.metadata,
    claim: await db.claims.resolve({ subject: ids[0], predicate: "round", lens: "recency" }).catch(({ code }) => code),
  };
}

const before = await answers();
const event = (_, index) => ({ entity: ids[index % 4], signal: "like", time: start + (index % 40) * day + round });
await db.record(Array.from({ length: 800 }, event));
await db.compact();
await db.record(Array.from({ length: 4 }, (_, index) => ({ entity: ids[index], signal: "like", time: at - 1 })));
await db.entities.put({ entity: ids[0], metadata: { round, text: "\\0" } });
const agent = await createSigner((await generateAgentKeys()).secretKey);
const { position } = await db.claims.assert(await agent.assertion({ subject: ids[0], predicate: "round", object: round }));
await db.claims.resolve({ subject: ids[0], predicate: "round", after: position });
writeSync(1, JSON.stringify({ before, after: await answers() }));
process.kill(process.pid, "SIGKILL");
`;

test("one directory passes between Bun, Deno and Node, through crashes and with cold blocks", async () => {
  using project = newProject({ "visit.js": VISIT });
  const [bun, deno] = [[process.execPath], [DENO, "run", "-A"]];
  let last;
  for (const [round, runtime] of [bun, deno, bun, [NODE], deno].entries()) {
    const { code, stdout, stderr } = await attempt([...runtime, "visit.js", String(round)], { cwd: project.path });
    expect(code, stderr).toBe("SIGKILL");
    const { before, after } = JSON.parse(stdout);
    if (last) expect(before).toEqual(last);
    expect(after.count.results.map(({ value }) => value)).toEqual(Array(4).fill(201 * (round + 1)));
    expect([after.metadata, after.claim.object]).toEqual([{ round, text: "\0" }, round]);
    last = after;
  }
  using store = new Sqlite(join(project.path, "data/store.db"));
  expect(store.query("SELECT id FROM ebbdb_blocks WHERE substr(value, 1, 1) = x'01'").all()).not.toBeEmpty();
});

test("Deno and Node respect the lock of a server on Bun", async () => {
  using project = newProject();
  await using _server = await startServer({ dir: join(project.path, "data") });
  for (const runtime of [[DENO, "run", "-A"], [NODE]]) {
    expect((await attempt([...runtime, "library.js"], { cwd: project.path })).stderr).toContain("is locked");
  }
});

test("the store's second thread works on Deno and Node", async () => {
  const script = `
    import { statSync } from "node:fs";
    import { DatabaseSync } from "node:sqlite";
    import { SqliteCheckpointer } from "./node_modules/ebbdb/dist/src/platform/disk/sqlite-checkpointer.js";
    const path = crypto.randomUUID();
    const owner = new DatabaseSync(path);
    owner.exec("PRAGMA journal_mode = WAL; CREATE TABLE t (v); INSERT INTO t VALUES (zeroblob(1000000))");
    const before = statSync(path).size;
    const checkpointer = new SqliteCheckpointer(path);
    await checkpointer.run();
    console.log(statSync(path).size - before);
    await checkpointer.close();`;
  using project = newProject({ "thread.js": script });
  for (const runtime of [[DENO, "run", "--allow-read", "--allow-write"], [NODE]]) {
    expect(Number(await run([...runtime, "thread.js"], { cwd: project.path }))).toBeGreaterThan(1_000_000);
  }
});

test("what is missing on Deno is named, and no data goes to a disk that will vanish", async () => {
  using project = newProject();
  const [files, deploy] = [["--allow-read", "--allow-write"], { DENO_DEPLOYMENT_ID: "local" }];
  const kv = [...files, "--allow-env", "--unstable-kv", "deno-kv.js"];
  const cases = [
    [["--allow-env", "--allow-read", "deno.js"], {}, "--allow-write"],
    [[...files, "deno.js"], {}, "add --allow-env"],
    [[...files, "--allow-env=EBBDB_*", "deno.js"], { EBBDB_MAX_HOT: "many" }, "EBBDB_MAX_HOT"],
    [[...files, "--allow-env", "deno.js"], deploy, "use openKvHandler()"],
    [[...files, "--allow-env", "deno-kv.js"], { EBBDB_KV: "kv.db" }, "add --unstable-kv"],
    [kv, {}, "set EBBDB_KV"],
    [kv, { ...deploy, DENO_KV_REQUIRES_DISTRIBUTED_DATABASE: "warn" }, "attach one"],
  ];
  const check = async ([args, env, fix]) => {
    const { code, stderr } = await attempt([DENO, "run", ...args], { cwd: project.path, env });
    expect(stderr).toMatch(/Uncaught \(in promise\) EbbdbError/);
    expect(stderr.split("Uncaught")[1].split("\n")[0]).toContain(fix);
    expect(code).toBe(1);
  };
  await Promise.all(cases.map(check));
});

test("a runtime with no zstd can read it, within a bound", () => {
  const random = seededRandom(3);
  const bytes = Uint8Array.from({ length: 400_000 }, () => random.below(4));
  const packed = zstdCompressSync(bytes);
  expect(portableCompression.decompress(packed, bytes.length)).toEqual(bytes);
  expect(() => portableCompression.decompress(packed, bytes.length - 1)).toThrow("more than");
  expect(() => portableCompression.decompress(packed.subarray(0, -9), bytes.length)).toThrow();
});
