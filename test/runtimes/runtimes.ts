// Starts the real runtimes, which are development dependencies, on the built package.

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import packageManifest from "../../package.json";
import { ROOT } from "../support/doc-samples.ts";
import { newFolder } from "../support/folders.ts";

/** The binary itself, in whichever platform's package was installed. Its launcher would outlive a kill. */
function binaryIn(scope, path) {
  const folder = join(ROOT, "node_modules", scope);
  const found = readdirSync(folder).map((name) => join(folder, name, path));
  return found.find(existsSync);
}

export const DENO = binaryIn("@deno", "deno");
export const WORKERD = binaryIn("@cloudflare", "bin/workerd");
export const NODE = join(ROOT, "node_modules/node/bin/node");

const inherited = Object.entries(process.env).filter(([name]) => !/^(EBBDB_|DENO_|npm_(?!config_))/.test(name));
const QUIET = { DENO_NO_UPDATE_CHECK: "1", DENO_NO_PROMPT: "1", NO_COLOR: "1", DO_NOT_TRACK: "1" };

/** Starts a process. Gives it, all that it has printed so far, and the promise of its exit code. */
export function launch([command, ...args], { cwd, env } = {}) {
  const variables = { ...Object.fromEntries(inherited), ...QUIET, ...env };
  const child = spawn(command, args, { cwd, env: variables, stdio: ["ignore", "pipe", "pipe"] });
  const run = { child, stdout: "", stderr: "", exited: once(child, "close").then(([code, signal]) => code ?? signal) };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      run[name] += text;
    });
  }
  return run;
}

/** Runs a command to its end, and gives `{ code, stdout, stderr }`. */
export async function attempt(command, options) {
  const run = launch(command, options);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** Runs a command that must succeed, and gives its output. */
export async function run(command, options) {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw new Error(`${command.join(" ")} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a server that prints its port, as `pattern` finds it. Gives `{ url, output(), kill() }`. */
export async function listening(command, pattern, options) {
  const running = launch(command, options);
  const output = () => running.stdout + running.stderr;
  const port = await new Promise((resolve, reject) => {
    const look = () => {
      const found = pattern.exec(output());
      if (found) resolve(found[1]);
    };
    for (const stream of [running.child.stdout, running.child.stderr]) stream.on("data", look);
    running.exited.then((code) => reject(new Error(`the server ended with ${code}:\n${output()}`)), reject);
  });
  const kill = (signal = "SIGKILL") => {
    running.child.kill(signal);
    return running.exited;
  };
  return { url: `http://127.0.0.1:${port}`, output, kill, [Symbol.asyncDispose]: () => kill() };
}

/** Runs `deno serve` on a free loopback port. */
export function denoServe(flags, file, options) {
  const command = [DENO, "serve", "--host", "127.0.0.1", "--port", "0", ...flags, file];
  return listening(command, /Listening on http:\/\/127\.0\.0\.1:(\d+)/, options);
}

/** What the conformance suite wants, from a function that starts a server on data that outlives it. */
export async function restartable(start, key, cleanUp = () => {}) {
  let current = await start();
  const server = {
    key,
    get url() {
      return current.url;
    },
    output: () => current.output(),
    kill: () => current.kill(),
    async restart() {
      await current.kill();
      current = await start();
    },
    async close() {
      await current.kill();
      cleanUp();
    },
    [Symbol.asyncDispose]: () => server.close(),
  };
  return server;
}

let isBuilt = false;

/** Builds dist/, once a test run. */
function buildPackage() {
  if (isBuilt) return;
  const env = Object.fromEntries(inherited);
  const { status, stdout, stderr } = spawnSync(NODE, [join(ROOT, "scripts/build-package.js")], { env });
  if (status !== 0) throw new Error(`the package did not build:\n${stdout}${stderr}`);
  isBuilt = true;
}

/** A folder that has the examples, these files, and the built package as if it had been installed. Use it with `using`. */
export function newProject(files = {}) {
  buildPackage();
  const folder = newFolder();
  const installed = join(folder.path, "node_modules/ebbdb");
  for (const name of ["package.json", ...packageManifest.files.filter((name) => !name.startsWith("!"))]) {
    cpSync(join(ROOT, name), join(installed, name), { recursive: true });
  }
  symlinkSync(join(ROOT, "node_modules"), join(installed, "node_modules"));
  cpSync(join(ROOT, "examples"), folder.path, { recursive: true });
  const manifest = JSON.stringify({ type: "module", dependencies: { ebbdb: "*" } });
  for (const [name, text] of Object.entries({ "package.json": manifest, ...files })) {
    writeFileSync(join(folder.path, name), text);
  }
  return folder;
}
