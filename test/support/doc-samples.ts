// Finds and runs the code samples of a Markdown page. Each page gets an empty folder, where its samples run in order.
//
//   ts, js    Run by Bun, with `ebbdb` resolving to this checkout. A block that starts with `import` begins a script,
//             and any other continues the one before.
//   sh        Run by bash, consecutive blocks as one script. `ebbdb` is this checkout's; curl fails on an error status.
//   json      Must parse. So must each line of `jsonl`.
//   text      Not code.
//
// A comment `prints: TEXT` in a script says that its output holds TEXT. If a script mentions port 7070, the page gets a
// real server, with a key if a script mentions EBBDB_ADMIN_KEY. A comment on the line before a block changes its use:
//
//   <!-- file: NAME -->        The block is written into the folder.
//   <!-- tested by PATH -->    Another test runs it.
//   <!-- fails -->             It must exit with an error.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

/** The checkout. */
export const ROOT = resolve(import.meta.dirname, "../..");

const SCRIPT_TIMEOUT_MS = 30_000;
const ADMIN_KEY = "an-admin-key-for-the-samples-of-one-page";
const DEFAULT_ADDRESS = /(?:127\.0\.0\.1|localhost):7070/g;
const FENCE = /^(?:[ \t]*<!--\s*(.*?)\s*-->\s*?\n)?([ \t]*)(`{3,})(\S*).*\n([\s\S]*?)^[ \t]*\3[ \t]*$/gm;
const RUNNERS = { ts: "ts", js: "ts", sh: "sh" };

/** Every page, relative to the checkout. */
export function pages() {
  const docs = existsSync(join(ROOT, "docs")) ? readdirSync(join(ROOT, "docs"), { recursive: true }) : [];
  const all = ["README.md", ...docs.filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`)];
  return all.filter((page) => existsSync(join(ROOT, page))).sort();
}

/** The fenced blocks of a page, each with its line, its language and the comment before it. */
export function samplesOf(markdown) {
  return Array.from(markdown.matchAll(FENCE), (match) => {
    const [, note = "", indent, , language, code] = match;
    const line = markdown.slice(0, match.index).split("\n").length;
    return { line, language, note, code: code.replaceAll(new RegExp(`^${indent}`, "gm"), "") };
  });
}

function checkData({ line, language, code }) {
  try {
    if (language === "json") JSON.parse(code);
    if (language === "jsonl") for (const text of code.trim().split("\n")) JSON.parse(text);
  } catch (error) {
    throw new Error(`line ${line}: ${error.message}`);
  }
}

/** Checks the blocks that need no running, and gives the files to write and the scripts to run, in order. */
function stepsOf(samples) {
  const steps = [];
  for (const sample of samples) {
    const { line, language, note, code } = sample;
    const file = /^file: (\S+)$/.exec(note)?.[1];
    const otherTest = /^tested by (\S+)$/.exec(note)?.[1];
    const runner = RUNNERS[language];
    checkData(sample);
    if (file !== undefined) {
      steps.push({ line, file, code });
    } else if (otherTest !== undefined) {
      if (!existsSync(join(ROOT, otherTest))) throw new Error(`line ${line}: there is no ${otherTest}`);
    } else if (runner !== undefined) {
      const fails = note === "fails";
      const before = runner === "sh" ? steps.at(-1) : steps.findLast((step) => step.runner === "ts" && !step.fails);
      const continues = before?.runner === runner && !before.fails && !fails && !/^import\b/.test(code);
      if (continues) before.code += code;
      else steps.push({ line, runner, fails, code });
    } else if (!["json", "jsonl", "text"].includes(language)) {
      throw new Error(`line ${line}: nothing runs a block of "${language}"; mark it as text, or name its test`);
    }
  }
  return steps;
}

function prepareFolder(folder) {
  for (const name of ["bin", "node_modules", "work"]) mkdirSync(join(folder, name));
  symlinkSync(ROOT, join(folder, "node_modules/ebbdb"));
  symlinkSync(join(ROOT, "node_modules/hono"), join(folder, "node_modules/hono"));
  symlinkSync(process.execPath, join(folder, "bin/bun"));
  const command = (name, text) =>
    writeFileSync(join(folder, "bin", name), `#!/bin/sh\n${text} "$@"\n`, { mode: 0o755 });
  command("ebbdb", `exec "${process.execPath}" "${join(ROOT, "src/cli/main.ts")}"`);
  command("curl", `exec "${Bun.which("curl")}" --fail-with-body --no-progress-meter --noproxy "*"`);
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("EBBDB_"));
  return { ...Object.fromEntries(inherited), PATH: `${join(folder, "bin")}:${process.env.PATH}`, NO_COLOR: "1" };
}

/** Starts a process in a group of its own, so that whatever it starts can be ended with it. */
function start(command, args, cwd, env) {
  const child = spawn(command, args, { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const run = { child, output: "", exited: once(child, "exit"), closed: once(child, "close") };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      run.output += text;
    });
  }
  run.end = async () => {
    try {
      process.kill(-child.pid, "SIGKILL");
    } catch {
      // The whole group has exited already.
    }
    await run.closed;
  };
  return run;
}

async function addressOf(server) {
  for (;;) {
    const address = /http:\/\/(127\.0\.0\.1:\d+)/.exec(server.output)?.[1];
    if (address !== undefined) return address;
    if (server.child.exitCode !== null) throw new Error(`the server did not start:\n${server.output}`);
    await Bun.sleep(10);
  }
}

async function runScript({ line, runner, fails, code }, cwd, env) {
  const file = join(cwd, `.sample-${line}.${runner}`);
  writeFileSync(file, runner === "sh" ? code.replaceAll("bun run ebbdb", "ebbdb") : code);
  const run =
    runner === "sh"
      ? start("bash", ["-e", "-o", "pipefail", file], cwd, env)
      : start(process.execPath, ["--no-install", file], cwd, env);
  const timer = setTimeout(run.end, SCRIPT_TIMEOUT_MS);
  const [status] = await run.exited;
  clearTimeout(timer);
  await run.end();
  const fault = (problem) => new Error(`line ${line}: the sample ${problem}. Its output:\n${run.output}`);
  if (status === null) throw fault("did not end");
  if (fails !== (status !== 0)) throw fault(fails ? "should have failed" : `exited with ${status}`);
  let from = 0;
  for (const [, text] of code.matchAll(/(?:\/\/|#) prints: (.+)$/gm)) {
    const found = run.output.indexOf(text, from);
    if (found < 0) throw fault(`did not print ${text}`);
    from = found + text.length;
  }
}

/** Runs the samples of a page, and throws at the first that does not do what it says. */
export async function runSamples(markdown) {
  const steps = stepsOf(samplesOf(markdown));
  const scripts = steps.flatMap(({ runner, code }) => (runner ? [code] : [])).join("\n");
  if (scripts === "") return;
  const folder = mkdtempSync(join(tmpdir(), "ebbdb-samples-"));
  let server = null;
  try {
    const env = prepareFolder(folder);
    const cwd = join(folder, "work");
    if (scripts.includes("EBBDB_ADMIN_KEY")) env.EBBDB_ADMIN_KEY = ADMIN_KEY;
    if (scripts.search(DEFAULT_ADDRESS) >= 0) {
      server = start(join(folder, "bin/ebbdb"), ["serve", "--port", "0", "--dir", "served"], folder, env);
    }
    const address = server ? await addressOf(server) : undefined;
    for (const step of steps) {
      const code = address === undefined ? step.code : step.code.replaceAll(DEFAULT_ADDRESS, address);
      if (step.runner !== undefined) {
        await runScript({ ...step, code }, cwd, env);
      } else {
        mkdirSync(dirname(join(cwd, step.file)), { recursive: true });
        writeFileSync(join(cwd, step.file), code);
      }
    }
  } finally {
    await server?.end();
    rmSync(folder, { recursive: true, force: true });
  }
}
