// Runs Node on the disk of failing-disk.c. Bun makes its own system calls, which no preloaded library sees.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { NODE } from "../runtimes/runtimes.ts";

const hasCompiler = process.platform === "linux" && spawnSync("cc", ["--version"]).status === 0;

/** Whether to skip the tests that need the disk. CI never does. */
export const NO_FAILING_DISK = !hasCompiler && !process.env.CI;
if (NO_FAILING_DISK) console.warn("Skipping the tests on a failing disk, which need Linux and a C compiler.");

/** Compiles the disk into a folder, and gives the environment that puts a process on it. */
export function compileDisk(folder) {
  const library = join(folder, "failing-disk.so");
  const source = join(import.meta.dirname, "failing-disk.c");
  const { status, stderr, error } = spawnSync("cc", ["-shared", "-fPIC", "-pthread", "-o", library, source]);
  if (status !== 0) throw error ?? new Error(String(stderr));
  return { LD_PRELOAD: library, UV_USE_IO_URING: "0", NODE_COMPILE_CACHE: join(folder, "compiled") };
}

/** Makes a folder whose store is on the disk, and plans its fault. */
export function plan(path, { call = 0, code = "EIO", how = "once", cache = "keep" } = {}) {
  mkdirSync(path, { recursive: true });
  writeFileSync(join(path, "plan"), `${call} ${constants.errno[code]} ${how} ${cache}`);
}

/** Every write and sync of a folder's store so far. */
export function callsIn(path) {
  const lines = readFileSync(join(path, "calls"), "utf8").trimEnd().split("\n");
  return lines.map((line, index) => {
    const [kind, file, thread, fate] = line.split(" ");
    return { call: index + 1, kind, file, onMainThread: thread === "main", struck: fate === "struck" };
  });
}

/** Leaves of a folder's store only what has reached the disk. */
export function cutPower(path) {
  for (const name of ["store.db", "store.db-wal", "store.db-shm"]) {
    const file = join(path, name);
    rmSync(file, { force: true });
    if (existsSync(`${file}.named`) && existsSync(`${file}.disk`)) copyFileSync(`${file}.disk`, file);
  }
}

/** Has disk-trials.ts run the trials, calls `beforeKill`, ends the process with `kill -9`, and gives their outcomes. */
export async function runTrials(env, trials, { node = NODE, beforeKill = () => {} } = {}) {
  const child = spawn(
    node,
    ["--experimental-strip-types", "--no-warnings", join(import.meta.dirname, "disk-trials.ts")],
    {
      env: { ...process.env, ...env },
      stdio: ["pipe", "pipe", "inherit"],
    },
  );
  const exited = once(child, "exit");
  try {
    child.stdin.write(`${JSON.stringify(trials)}\n`);
    for await (const line of createInterface({ input: child.stdout })) {
      beforeKill();
      return JSON.parse(line);
    }
    throw new Error(`the trials ended with ${await exited}`);
  } finally {
    child.kill("SIGKILL");
    await exited;
  }
}
