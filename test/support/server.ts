import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { newFolder } from "./folders.ts";

/** The command that runs `ebbdb` from this checkout. */
export const EBBDB = [process.execPath, join(import.meta.dirname, "../../src/cli/main.ts")];

/** The admin key of a server that is given no other. */
export const ADMIN_KEY = "an-admin-key-for-tests-only";

function launch(command, env, cwd) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("EBBDB_"));
  const child = spawn(command[0], command.slice(1), { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  return { child, output, exited };
}

/** Runs `ebbdb` to its end, and gives `{ code, stdout, stderr }`. */
export async function runCommand(args, { env = {}, input = "", cwd, command = EBBDB } = {}) {
  const { child, output, exited } = launch([...command, ...args], env, cwd);
  child.stdin.on("error", () => {}).end(input);
  return { code: await exited, ...output };
}

/**
 * Spawns the real `ebbdb serve` on a free loopback port. `key: null` starts it without a key; with no `dir` it gets a
 * temporary one. Use it with `await using`, or call `close`.
 */
export async function startServer({ dir, key = ADMIN_KEY, args = [], env = {}, command = EBBDB } = {}) {
  const temporary = dir === undefined ? newFolder() : undefined;
  let running = null;

  const server = {
    url: "",
    key: key ?? undefined,
    dir: dir ?? temporary.path,
    pid: 0,
    /** The lines that this run has logged so far. */
    logs: () =>
      running.output.stderr
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    /** Starts it again after `kill`, on the same port and directory. */
    async start() {
      const port = server.url === "" ? "0" : new URL(server.url).port;
      const variables = key === null ? env : { EBBDB_ADMIN_KEY: key, ...env };
      running = launch([...command, "serve", "--dir", server.dir, "--port", port, ...args], variables);
      const { child, output, exited } = running;
      server.pid = child.pid;
      server.url = await new Promise((resolve, reject) => {
        child.stdout.on("data", () => {
          const url = /listening on (\S+)\n/.exec(output.stdout)?.[1];
          if (url !== undefined) resolve(url);
        });
        exited.then((code) => reject(new Error(`the server ended with ${code}:\n${output.stderr}`)), reject);
      });
    },
    /** Sends a signal, and gives the exit code, or the signal's name if that ended it. */
    kill(signal = "SIGKILL") {
      running.child.kill(signal);
      return running.exited;
    },
    /** `kill -9`, then `start`. */
    async restart() {
      await server.kill();
      await server.start();
    },
    async close() {
      await server.kill();
      temporary?.[Symbol.dispose]();
    },
    [Symbol.asyncDispose]: () => server.close(),
  };
  await server.start().catch((error) => {
    temporary?.[Symbol.dispose]();
    throw error;
  });
  return server;
}
