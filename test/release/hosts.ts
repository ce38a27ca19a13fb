// Starts the real hosts on the data in a folder, for writing a fixture and for reading one.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { denoServe, listening } from "../runtimes/runtimes.ts";
import { startWorker } from "../runtimes/workerd.ts";
import { ADMIN_KEY, startServer } from "../support/server.ts";
import { COMMAND } from "./released.ts";

/** One NATS server, with JetStream's files in `folder`. Gives `{ url, kill() }`. */
export async function natsOn(folder) {
  const command = ["nats-server", "--addr", "127.0.0.1", "--port", "-1", "--jetstream", "--store_dir", folder];
  const server = await listening(command, /client connections on 127\.0\.0\.1:(\d+)[\s\S]*Server is ready/);
  return { ...server, url: server.url.replace("http", "nats") };
}

/** Serves a script of a project on Deno, with its KV in `folder`. */
export function denoKvOn(folder, project, script) {
  const env = { EBBDB_ADMIN_KEY: ADMIN_KEY, EBBDB_KV: join(folder, "kv.db") };
  return denoServe(["--allow-read", "--allow-write", "--allow-env", "--unstable-kv"], script, {
    cwd: project.path,
    env,
  });
}

/** Runs a Worker on workerd, whose objects start from a copy of the files in `folder`. */
export async function workerOn(folder, entry) {
  const server = await startWorker(entry);
  await server.kill();
  cpSync(folder, server.folder, { recursive: true });
  await server.restart();
  return server;
}

/** A real `ebbdb serve` as the one node of a cluster on this NATS server. */
export function nodeOn(nats, env) {
  const args = ["--nats", nats.url, "--node", "a"];
  return startServer({ command: COMMAND, args, env: { EBBDB_REPLICAS: "1", ...env } });
}
