import { connect } from "node:net";
import { RedisClient } from "bun";
import type { Id } from "../src/index.ts";
import { freePort } from "./harness.ts";
import { spawnUntil } from "./processes.ts";
import { forwardWeight, type IdSort, idOf } from "./traffic.ts";

/** The sorted set that holds one forward-decayed score for each entity. */
export const SCORES = "scores";

/** A real redis-server that syncs before it acknowledges. Disposing of it is `kill -9`. */
export interface Redis extends AsyncDisposable {
  /** Bun's native client, which pipelines the commands of one turn. */
  client: RedisClient;
  readyMs: number;
  /** One pipeline with a ZINCRBY for each ID. */
  add(ids: readonly Id[]): Promise<unknown>;
  /** Gives each of the first `count` entities a score. */
  load(sort: IdSort, count: number, key?: string): Promise<void>;
  /** A number from INFO. */
  info(field: string): Promise<number>;
  /** Rewrites the append-only file, and waits for that to end. */
  rewrite(): Promise<void>;
}

function answersPing(port: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const socket = connect(port, "127.0.0.1", () => socket.write("PING\r\n")).on("error", reject);
    socket.once("data", (reply) => {
      resolve(String(reply).startsWith("+PONG"));
      socket.destroy();
    });
  });
}

/** Starts Redis on a loopback port, with whatever data the directory holds. */
export async function startRedis(directory: string): Promise<Redis> {
  if (Bun.which("redis-server") === null) throw new Error("this benchmark needs redis-server; install it first");
  const port = await freePort();
  const settings = ["--bind", "127.0.0.1", "--port", String(port), "--dir", directory, "--save", ""];
  const command = ["redis-server", ...settings, "--appendonly", "yes", "--appendfsync", "always"];
  const server = await spawnUntil(command, () => answersPing(port));
  const client = new RedisClient(`redis://127.0.0.1:${port}`, { autoReconnect: false });
  await client.connect();
  const info = async (field: string): Promise<number> =>
    Number(new RegExp(`^${field}:(\\d+)`, "m").exec(await client.send("INFO", []))?.[1]);
  const settle = async (): Promise<void> => {
    while ((await info("aof_rewrite_in_progress")) + (await info("aof_rewrite_scheduled")) > 0) await Bun.sleep(10);
  };
  return {
    client,
    readyMs: server.readyMs,
    info,
    add(ids) {
      const weight = String(forwardWeight());
      return Promise.all(ids.map((id) => client.send("ZINCRBY", [SCORES, weight, String(id)])));
    },
    async load(sort, count, key = SCORES) {
      for (let from = 0; from < count; from += 5000) {
        const numbers = Array.from({ length: Math.min(5000, count - from) }, (_, index) => from + index);
        const pairs = numbers.flatMap((number) => [String(2 ** -Math.random()), String(idOf(sort, number))]);
        await client.send("ZADD", [key, ...pairs]);
      }
      await settle();
    },
    async rewrite() {
      await settle();
      await client.send("BGREWRITEAOF", []);
      await settle();
    },
    async [Symbol.asyncDispose]() {
      client.close();
      await server[Symbol.asyncDispose]();
    },
  };
}
