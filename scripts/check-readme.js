// Follows the README as a new user would: `node scripts/check-readme.js [--any-port] [checkout]`. In a copy of the
// checkout with nothing installed and no Bun on the PATH, it runs the README's server command and curl sample.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { copyCheckout, freshEnvironment } from "./fresh-clone.js";

/** It includes the downloads of Bun and of the dependencies. */
const START_TIMEOUT_MS = 300_000;
const SAMPLE_TIMEOUT_MS = 30_000;
const STOP_TIMEOUT_MS = 15_000;

function stepsOf(readme) {
  const blocks = Array.from(readme.matchAll(/^```sh\n([\s\S]*?)^```/gm), ([, code]) => code);
  const command = /^.*\brun server\b.*$/m.exec(blocks.join(""))?.[0];
  const sample = blocks.find((code) => code.startsWith("curl ")) ?? "";
  const address = /127\.0\.0\.1:\d+/.exec(sample)?.[0];
  const promised = Array.from(sample.matchAll(/# prints: (.+)$/gm), ([, text]) => text);
  if (command && address && promised.length > 0) return { command, sample, address, promised };
  throw new Error("the README needs a `run server` command, and a curl sample on loopback that says what it prints");
}

async function isFree(address) {
  const [host, port] = address.split(":");
  const probe = createServer().listen(Number(port), host);
  try {
    await once(probe, "listening");
  } catch {
    return false;
  }
  await once(probe.close(), "close");
  return true;
}

/** Starts the server in a process group of its own, so that npx, Bun and the server end together. */
function startServer(command, options) {
  const child = spawn("bash", ["-c", command], { ...options, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const closed = once(child, "close");
  let output = "";
  const listening = new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => {
        output += text;
        const found = /listening on http:\/\/(\S+)\n/.exec(output);
        if (found) resolve(found[1]);
      });
    }
    const fail = (problem) => reject(new Error(`the server ${problem}:\n${output}`));
    closed.then(([code, signal]) => fail(`ended with ${code ?? signal}`), reject);
    setTimeout(fail, START_TIMEOUT_MS, "did not start in time").unref();
  });
  function signalGroup(signal) {
    try {
      process.kill(-child.pid, signal);
    } catch (error) {
      if (error.code !== "ESRCH") throw error;
    }
  }
  async function stop() {
    signalGroup("SIGTERM");
    await Promise.race([closed, sleep(STOP_TIMEOUT_MS, undefined, { ref: false }).then(() => signalGroup("SIGKILL"))]);
  }
  return { listening, stop };
}

function runSample(sample, promised, options) {
  const flags = ["-e", "-o", "pipefail", "-c", sample];
  const { status, stdout, stderr } = spawnSync("bash", flags, {
    ...options,
    encoding: "utf8",
    timeout: SAMPLE_TIMEOUT_MS,
  });
  if (status !== 0) throw new Error(`the curl sample ended with ${status}:\n${stdout}${stderr}`);
  const missing = promised.find((text) => !stdout.includes(text));
  if (missing !== undefined) throw new Error(`the curl sample did not print ${missing}:\n${stdout}`);
}

async function check(checkout, scratch, anyPort) {
  const { command, sample, address, promised } = stepsOf(readFileSync(join(checkout, "README.md"), "utf8"));
  const cwd = join(scratch, "clone");
  copyCheckout(checkout, cwd);
  const env = freshEnvironment(scratch);
  // The sample writes an event, which must not go to some other server that has the README's port.
  const hasPort = !anyPort && (await isFree(address));
  if (!hasPort) console.log(`The server gets a free port in the place of ${address}.`);
  const server = startServer(command, { cwd, env: hasPort ? env : { ...env, EBBDB_PORT: "0" } });
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, server.stop);
  try {
    const actual = await server.listening;
    if (hasPort && actual !== address) throw new Error(`the server listens on ${actual}, and not on ${address}`);
    runSample(sample.replaceAll(address, actual), promised, { cwd, env: { ...env, no_proxy: "127.0.0.1" } });
  } finally {
    await server.stop();
  }
  console.log(`The README's server starts in a fresh clone, and its sample prints ${promised.join(" and ")}.`);
}

const { values, positionals } = parseArgs({ options: { "any-port": { type: "boolean" } }, allowPositionals: true });
const [checkout = fileURLToPath(new URL("..", import.meta.url))] = positionals;
const scratch = mkdtempSync(join(tmpdir(), "ebbdb-readme-"));
try {
  await check(checkout, scratch, values["any-port"]);
} catch (error) {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
