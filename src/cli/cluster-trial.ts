import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { EbbdbError } from "../base/errors.ts";
import { freePorts, spawnNats } from "../platform/nats/servers.ts";
import { printNote } from "./output.ts";

/** The flags of `ebbdb cluster trial`. */
export interface TrialOptions {
  port: number;
  shards?: number;
}

const NAMES = ["a", "b", "c"];
const SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;
/** Settings that would point the trial's nodes at a real cluster, or at a real database. */
const NOT_INHERITED = /^EBBDB_(NATS|NODE$|CLUSTER|SHARDS|REPLICAS|CONFIG|DIR|HOST)/;

function spawnNode(flags: string[]): ChildProcess {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name)));
  const runtime = "Deno" in globalThis ? ["run", "--allow-all"] : process.execArgv;
  const args = [...runtime, process.argv[1] as string, "serve", "--log-level", "warn", ...flags];
  return spawn(process.execPath, args, { env, stdio: ["ignore", "pipe", "inherit"] });
}

function waitForUrl(node: ChildProcess, name: string): Promise<string> {
  return new Promise((resolve, reject) => {
    let output = "";
    node.stdout?.on("data", (text) => {
      output += text;
      const url = /listening on (\S+)\n/.exec(output)?.[1];
      if (url !== undefined) resolve(url);
    });
    node.on("exit", () => reject(new EbbdbError("unavailable", `node ${name} did not start; its message is above`)));
  });
}

async function kill(child: ChildProcess): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  // The data is about to be deleted, so there is no need for a clean shutdown.
  child.kill("SIGKILL");
  await once(child, "exit");
}

/** Runs a cluster in a temporary folder until a signal comes. */
export async function runTrial({ port, shards }: TrialOptions): Promise<void> {
  if (spawnSync("nats-server", ["--version"]).status !== 0) {
    throw new EbbdbError(
      "unsupported_runtime",
      "nats-server is not on the PATH; install it, as with `apt install nats-server`",
    );
  }
  const signalled = Promise.withResolvers<undefined>();
  for (const signal of SIGNALS) process.on(signal, () => signalled.resolve(undefined));
  const ports = await freePorts(2 * NAMES.length);
  const [clients, routes] = [ports.slice(0, NAMES.length), ports.slice(NAMES.length)];
  const folder = mkdtempSync(join(tmpdir(), "ebbdb-trial-"));
  const servers = NAMES.map((name, index) => {
    const own = { client: clients[index] as number, route: routes[index] as number };
    return spawnNats(folder, `nats-${name}`, own, routes);
  });
  const nats = clients.map((client) => `nats://127.0.0.1:${client}`).join(",");
  const nodes = NAMES.map((name, index) => {
    const flags = ["--nats", nats, "--node", name, "--dir", folder, "--port", String(port && port + index)];
    return spawnNode(shards === undefined ? flags : [...flags, "--shards", String(shards)]);
  });
  try {
    printNote(`Starting NATS at ${nats}, with its data in ${folder}.`);
    const started = Promise.all(nodes.map((node, index) => waitForUrl(node, NAMES[index] as string)));
    for (const [index, url] of ((await Promise.race([started, signalled.promise])) ?? []).entries()) {
      process.stdout.write(`node ${NAMES[index]} (pid ${nodes[index]?.pid}) is listening on ${url}\n`);
    }
    printNote("Any node answers for the whole database. Ctrl-C stops the cluster and deletes its data.");
    await signalled.promise;
  } finally {
    await Promise.all([...nodes, ...servers].map(kill));
    rmSync(folder, { recursive: true, force: true });
  }
}
