// Installs the package as a user would, in folders outside the checkout. It fetches dependencies from the registry.

import { afterAll, beforeAll, expect, setDefaultTimeout, test } from "bun:test";
import { exec } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import manifest from "../../package.json";
import { copyCheckout, freshEnvironment } from "../../scripts/fresh-clone.js";
import { attempt, DENO, denoServe, listening, NODE, run } from "../runtimes/runtimes.ts";
import { ROOT, samplesOf } from "../support/doc-samples.ts";
import { newFolder } from "../support/folders.ts";

setDefaultTimeout(400_000);

const BUN = process.execPath;
const RUNTIMES = { bun: [BUN], node: [NODE], deno: [DENO, "run", "-A"] };
const NPM_INSTALL = ["npm", "install", "--no-audit", "--no-fund", "--no-update-notifier", "--prefer-offline"];
const README_EXAMPLE = samplesOf(readFileSync(join(ROOT, "README.md"), "utf8")).find(({ code }) =>
  code.includes('from "ebbdb"'),
).code;
const EVERY_IMPORT = `
  import { open } from "ebbdb";
  import { connect } from "ebbdb/client";
  import { openHandler } from "ebbdb/deno";
  import { createHandler } from "ebbdb/handler";
  import { openJournal } from "ebbdb/wal";
  import { loadCore } from "ebbdb/wasm";

  await using db = await open(":memory:");
  const handler = createHandler(db, { adminKey: "key" });
  await using client = connect("http://localhost", { key: "key", fetch: async (request) => handler.fetch(request) });
  const { accepted } = await client.record({ entity: "a", signal: "like" });
  await using journal = await openJournal(crypto.randomUUID());
  const seqno = await journal.append("one");
  console.log([accepted, seqno, (await loadCore()).crc32c(""), typeof openHandler].join());`;

const scratch = newFolder();
const repository = join(scratch.path, "repository");
const [tarball, bunTarball] = ["by-npm", "by-bun"].map((name) =>
  join(scratch.path, name, `ebbdb-${manifest.version}.tgz`),
);

/** Runs a command in the repository, from a shell that has no Bun. */
function runFresh(command) {
  const env = freshEnvironment(mkdtempSync(join(scratch.path, "shell-")));
  return promisify(exec)(command, { cwd: repository, env: { ...env, npm_config_prefer_offline: "true" } });
}

// The repository starts as a fresh clone. Running the command first leaves it half installed, with no compiler.
beforeAll(async () => {
  copyCheckout(ROOT, repository);
  const identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...identity, "commit", "-m", "All"]]) {
    await run(["git", ...args], { cwd: repository });
  }
  expect((await runFresh("npx -y bun run ebbdb --version")).stdout).toBe(`${manifest.version}\n`);
  expect(existsSync(join(repository, "node_modules/typescript"))).toBe(false);
  mkdirSync(dirname(tarball));
  await runFresh("npm pack --pack-destination ../by-npm");
  rmSync(join(repository, "dist"), { recursive: true });
  await runFresh("npx -y bun pm pack --destination ../by-bun");
});

afterAll(scratch[Symbol.dispose]);

async function install(name, command) {
  const cwd = join(scratch.path, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, "package.json"), '{"type": "module"}');
  await run(command, { cwd });
  writeFileSync(join(cwd, "readme.js"), README_EXAMPLE);
  writeFileSync(join(cwd, "imports.js"), EVERY_IMPORT);
  cpSync(join(ROOT, "examples"), cwd, { recursive: true });
  return cwd;
}

/** Runs the README's example, every import and `ebbdb serve`, with one runtime and nothing else on the PATH. */
async function expectToWork(cwd, name) {
  const runtime = RUNTIMES[name];
  const env = { PATH: join(cwd, `only-${name}`) };
  mkdirSync(env.PATH);
  symlinkSync(runtime[0], join(env.PATH, name));
  const printed = await run([...runtime, "readme.js"], { cwd, env });
  expect(printed).toContain(/\/\/ prints: (.+)/.exec(README_EXAMPLE)[1]);
  expect(await run([...runtime, "imports.js"], { cwd, env })).toBe("1,1,0,function\n");

  const command = [join(cwd, "node_modules/.bin/ebbdb"), "serve", "--port", "0"];
  await using server = await listening(command, /listening on http:\/\/127\.0\.0\.1:(\d+)\n/, { cwd, env });
  const { results } = await (await fetch(`${server.url}/v1/top?by=like.count.all`)).json();
  expect(results).toMatchObject([{ entity: "post-1" }]);
  expect((await fetch(server.url)).headers.get("content-type")).toStartWith("text/html");
  expect(await server.kill("SIGTERM")).toBe(0);
}

test("npm and Bun pack the same files: what users need, and no more", async () => {
  const namesIn = async (path) => (await run(["tar", "-tzf", path])).trim().split("\n").sort();
  const names = await namesIn(tarball);
  expect(await namesIn(bunTarball)).toEqual(names);
  const top = new Set(names.map((name) => name.split("/")[1]));
  expect([...top].sort()).toEqual(["LICENSE", "README.md", "bin", "dist", "package.json", "routes", "src", "wasm"]);
  const targets = JSON.stringify(manifest.exports).match(/(?<=[:[,]"\.\/)[^"]+(?="[,\]}])/g);
  expect(targets.length).toBeGreaterThan(20);
  expect(targets.filter((target) => !names.includes(`package/${target}`))).toEqual([]);
});

if (!process.env.CI) console.warn("Skipping npm's install from git, which fetches every runtime again: set CI=true.");

// The first mostly downloads, so the others run beside it.
test.concurrent.skipIf(!process.env.CI)("a git URL, installed by npm, is built and works on Node", async () => {
  await expectToWork(await install("npm-git", [...NPM_INSTALL, `git+file://${repository}`]), "node");
});

test.concurrent("the tarball, installed by npm, works on Node, Deno and Bun, and its declarations check", async () => {
  const cwd = await install("npm-tarball", [...NPM_INSTALL, tarball]);
  for (const name of ["node", "deno", "bun"]) await expectToWork(cwd, name);
  expect(JSON.parse(await run([NODE, "library.js"], { cwd }))).toEqual([{ entity: "post-1", value: 4 }]);

  const flags = ["--allow-read=.", "--allow-write=./data", "--allow-env=EBBDB_*"];
  await using server = await denoServe(flags, "deno.js", { cwd, env: { EBBDB_ADMIN_KEY: "key" } });
  const answer = await fetch(`${server.url}/v1/top?by=like.count.all`, { headers: { authorization: "Bearer key" } });
  expect((await answer.json()).results).toEqual([{ entity: "post-1", value: 4 }]);

  const mistake = 'import { EbbdbObject } from "ebbdb/workers";\ndb.top({ by: new EbbdbObject(null!, {}) });';
  writeFileSync(join(cwd, "typed.ts"), `${EVERY_IMPORT}\n${mistake}`);
  const compiler = [NODE, join(dirname(require.resolve("typescript/package.json")), "bin/tsc")];
  const options = ["--noEmit", "--strict", "--module", "nodenext", "--target", "esnext", "typed.ts"];
  const errors = (await attempt([...compiler, ...options], { cwd })).stdout.match(/^.*error TS.*$/gm);
  expect(errors).toEqual([expect.stringMatching(/^typed\.ts.*'EbbdbObject' is not assignable to type 'string/)]);
});

test.concurrent("the tarball, installed by Bun, works", async () => {
  await expectToWork(await install("bun-tarball", [BUN, "add", bunTarball]), "bun");
});

test.concurrent("a git URL, installed by Bun, works with nothing built", async () => {
  const cwd = await install("bun-git", [BUN, "add", `git+file://${repository}`]);
  expect(existsSync(join(cwd, "node_modules/ebbdb/dist"))).toBe(false);
  await expectToWork(cwd, "bun");
});
