// Faults under the real SQLite. By default each call gets a few of the faults; with EVERY_DISK_FAULT=1, all of them.
// DISK_FAULT_NODE names another Node, to try the SQLite that it carries.

import { Database as Sqlite } from "bun:sqlite";
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { NODE } from "../runtimes/runtimes.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand } from "../support/server.ts";
import { WORKLOADS } from "./disk-workloads.ts";
import { callsIn, compileDisk, cutPower, NO_FAILING_DISK, plan, runTrials } from "./failing-disk.ts";

const EVERY_FAULT = Boolean(process.env.EVERY_DISK_FAULT);
const TIMEOUT_MS = EVERY_FAULT ? 3_600_000 : 240_000;
const node = process.env.DISK_FAULT_NODE;
/** Trials that are to be killed keep their files and threads until then. */
const TRIALS_A_PROCESS = 100;
const PROGRAM = join(import.meta.dirname, "../../src/cli/program.ts");

/** With `watched`, another process has the store open from before the kill until after the restart. */
const FAULTS = [
  { how: "once", cache: "evict", code: "EIO", ending: "resume" },
  { how: "frozen", cache: "keep", code: "EIO", ending: "kill", watched: true },
  { how: "once", cache: "keep", code: "ENOSPC", ending: "close" },
  { how: "later", cache: "evict", code: "EIO", ending: "resume" },
  { how: "outage", cache: "keep", code: "ENOSPC", ending: "resume" },
  { how: "frozen", cache: "evict", code: "EIO", ending: "kill", watched: true },
  { how: "once", cache: "evict", code: "EIO", ending: "close" },
  { how: "later", cache: "keep", code: "ENOSPC", ending: "close" },
  { how: "frozen", cache: "keep", code: "ENOSPC", ending: "kill" },
  { how: "once", cache: "keep", code: "ENOSPC", ending: "resume" },
  { how: "outage", cache: "evict", code: "EIO", ending: "close" },
];

/** `share` says, for each kind of call, how many of the faults it gets. They rotate, so that neighbours get others. */
function faultsAt({ call, kind }, share) {
  const faults = FAULTS.filter(({ how }) => how !== "later" || kind === "write");
  const count = EVERY_FAULT ? faults.length : (share[kind] ?? 1);
  return Array.from({ length: count }, (_, index) => faults[(call * count + index) % faults.length]);
}

function holdTransaction(path) {
  const reader = new Sqlite(join(path, "store.db"), { readonly: true });
  try {
    reader.run("BEGIN; SELECT count(*) FROM sqlite_master");
  } catch (error) {
    // It has met the lost pages. It stays connected all the same, and so keeps SQLite's index alive.
    expect(error.code).toBeOneOf(["SQLITE_NOTADB", "SQLITE_CORRUPT"]);
  }
  return reader;
}

/** Cuts the power, and throws unless the store is whole and has that many writes. */
async function checkPowerCut(path, workload, acknowledged) {
  cutPower(path);
  const subject = await WORKLOADS[workload].open(path);
  try {
    const count = await subject.count();
    if (count < acknowledged) throw new Error(`the power cut left ${count} of ${acknowledged} writes`);
  } finally {
    await subject.close();
  }
  using sqlite = new Sqlite(join(path, "store.db"));
  const [[verdict]] = sqlite.query("PRAGMA integrity_check").values();
  if (verdict !== "ok") throw new Error(verdict);
}

/** What is wrong with a trial, given the outcomes of its run and of its restart. */
async function judge({ path, workload }, first, second) {
  if (first.problem ?? second.problem) return first.problem ?? second.problem;
  const codes = first.codes.filter((code) => code !== "unavailable" && code !== "disk_full");
  if (codes.length > 0 || second.reports > 0) return `unexpected errors: ${[...codes, ...second.codes]}`;
  if (second.found < first.acknowledged) return `the restart found ${second.found} of ${first.acknowledged} writes`;
  return checkPowerCut(path, workload, second.acknowledged);
}

describe.skipIf(NO_FAILING_DISK)("on a disk that fails", () => {
  let home;
  let disk;
  beforeAll(() => {
    home = newFolder();
    disk = compileDisk(home.path);
  });
  afterAll(() => home[Symbol.dispose]());

  /** The calls that a trial makes with no fault. */
  async function callsOf(env, trial) {
    using folder = newFolder();
    plan(folder.path);
    const [outcome] = await runTrials({ ...disk, ...env }, [{ path: folder.path, ...trial }], { node });
    expect(outcome).toEqual({ acknowledged: expect.any(Number), found: 0, reports: 0, codes: [] });
    return callsIn(folder.path);
  }

  /** Runs each trial to its ending, then restarts, saves one more write, and cuts the power. Gives what went wrong. */
  async function problemsOf(env, faults) {
    using folder = newFolder();
    const trials = faults.map((fault, index) => ({ ...fault, path: join(folder.path, String(index)) }));
    for (const trial of trials) plan(trial.path, trial);
    let readers = [];
    const beforeKill = () => {
      const watched = trials.filter(({ watched, path }) => watched && existsSync(join(path, "store.db-wal")));
      readers = watched.map(({ path }) => holdTransaction(path));
    };
    const firsts = await runTrials({ ...disk, ...env }, trials, { node, beforeKill });
    const struck = trials.map(({ path }) => callsIn(path).find(({ struck }) => struck));
    for (const { path } of trials) plan(path);
    const restarts = trials.map(({ path, workload }) => ({ path, workload, steps: ["write", "save"], stays: true }));
    const seconds = await runTrials({ ...disk, ...env }, restarts, { node });
    for (const reader of readers) reader.close();

    const problems = [];
    for (const [index, trial] of trials.entries()) {
      // SQLite ignores its own failure to sync the directory, which the store therefore syncs again.
      const isRedundant = struck[index]?.file === "directory";
      const isSilent = struck[index] && firsts[index].reports === 0 && !isRedundant;
      const damage = await judge(trial, firsts[index], seconds[index]).catch((error) => error.message);
      const problem = damage ?? (isSilent ? "the fault was not reported" : undefined);
      if (problem) problems.push(`${JSON.stringify({ ...faults[index], ...struck[index] })}: ${problem}`);
    }
    return { problems, struck: struck.filter(Boolean).length };
  }

  test.each([
    ["the store", "store", {}, { sync: 2 }],
    ["the store on an old SQLite", "store", { CLAIM_SQLITE_VERSION: "3.49.1" }, { sync: 2, write: 0 }],
    ["a database", "database", {}, { write: 0 }],
  ])(
    "%s reports a fault at any call, resumes, and loses nothing",
    async (_, workload, env, share) => {
      const calls = await callsOf(env, { workload });
      const kinds = new Set(calls.map(({ kind, file }) => `${kind} ${file}`));
      for (const kind of ["write store.db", "write store.db-wal", "sync store.db", "sync store.db-wal"]) {
        expect(kinds).toContain(kind);
      }
      const faults = calls.flatMap((call) =>
        faultsAt(call, share).map((fault) => ({ ...fault, call: call.call, workload })),
      );
      let struck = 0;
      for (let from = 0; from < faults.length; from += TRIALS_A_PROCESS) {
        const batch = await problemsOf(env, faults.slice(from, from + TRIALS_A_PROCESS));
        expect(batch.problems).toEqual([]);
        struck += batch.struck;
      }
      // A trial that is to be killed never comes to the calls of a close.
      expect(struck).toBeGreaterThan(0.85 * faults.length);
    },
    TIMEOUT_MS,
  );

  test.each([
    ["3.49.1", "one connection"],
    ["3.51.3", "a second connection"],
  ])("SQLite %s copies on %s, and syncs each copy before the next commit", async (version, connection) => {
    const calls = await callsOf({ CLAIM_SQLITE_VERSION: version }, { workload: "store" });
    const copies = calls.filter(({ kind, file }) => kind === "write" && file === "store.db");
    expect(copies.some(({ onMainThread }) => !onMainThread)).toBe(connection === "a second connection");
    for (const { call } of copies) {
      const next = calls
        .slice(call)
        .find(({ kind, file }) => (file === "store.db" ? kind === "sync" : kind === "write"));
      expect(next).toMatchObject({ kind: "sync", file: "store.db" });
    }
  });

  test("a store survives a power cut after a failed sync of its directory, and after a close that follows a fault", async () => {
    const trial = { workload: "store", steps: ["write", "save"], stays: true };
    const calls = await callsOf({}, trial);
    const faults = calls.filter(({ file }) => file === "directory").map(({ call }) => ({ call }));
    faults.push({ call: calls.length, ending: "close", stays: false });
    using folder = newFolder();
    const trials = faults.map((fault) => ({ ...trial, ...fault, path: join(folder.path, String(fault.call)) }));
    for (const each of trials) plan(each.path, each);
    const outcomes = await runTrials(disk, trials, { node });
    // The close has copied nothing: the pages that it would copy never reached the disk.
    expect(callsIn(trials.at(-1).path).at(-1)).toMatchObject({ kind: "sync", file: "store.db-wal", struck: true });
    expect(outcomes.map(({ acknowledged }) => acknowledged)).toEqual([...faults.slice(1).map(() => 1), 0]);
    for (const [index, { path }] of trials.entries()) await checkPowerCut(path, "store", outcomes[index].acknowledged);
  });

  test("on macOS, the sync that lets the log go ends with one of SQLite's, which flushes the drive", async () => {
    const trial = { workload: "store", steps: ["write", "save"], stays: true };
    const bySqlite = { kind: "sync", file: "store.db-wal", onMainThread: true };
    expect((await callsOf({ CLAIM_PLATFORM: "darwin" }, trial)).at(-1)).toMatchObject(bySqlite);
    expect((await callsOf({}, trial)).at(-1)).not.toMatchObject(bySqlite);
  });

  test("where a read-only handle cannot be synced, as on Windows, the store and every command work", async () => {
    const env = { ...disk, REFUSE_READ_ONLY_SYNC: "1" };
    await callsOf(env, { workload: "store" });
    using folder = newFolder();
    writeFileSync(join(folder.path, "likes.csv"), "item,time\npost-1,2025-06-01T08:00:00Z\n");
    // All in one process, which takes a second to load.
    const script = `
      import { rmSync } from "node:fs";
      import { createProgram } from ${JSON.stringify(PROGRAM)};
      const ebbdb = async (line) => (await createProgram(line.split(" ")[0])).parseAsync(line.split(" "), { from: "user" });
      await ebbdb("import likes.csv --signal like --entity item --time time");
      await ebbdb("backup saved");
      await ebbdb("restore saved --dir copy");
      rmSync("copy/wal", { recursive: true });
      await ebbdb("repair --yes --dir copy");
      await ebbdb("export all.jsonl --dir copy");`;
    const run = await runCommand(["--input-type=module"], { command: [NODE], env, input: script, cwd: folder.path });
    expect(run).toMatchObject({ code: 0, stdout: expect.stringContaining("Repaired") });
    expect(readFileSync(join(folder.path, "all.jsonl"), "utf8")).toContain("post-1");
  }, 120_000);
});
