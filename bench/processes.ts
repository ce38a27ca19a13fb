import { once } from "node:events";
import { join } from "node:path";
import { freePorts, spawnNats } from "../src/platform/nats/servers.ts";
import { freePort } from "./harness.ts";

/** A server in a process of its own. Disposing of it is `kill -9`. */
export interface Server extends AsyncDisposable {
  url: string;
  /** From spawning it to its first good answer. */
  readyMs: number;
}

/** Spawns a command, and waits until `isReady` holds. */
export async function spawnUntil(command: string[], isReady: () => Promise<boolean>) {
  const startMs = performance.now();
  const child = Bun.spawn(command, { stdout: "ignore", stderr: "pipe" });
  const errors = new Response(child.stderr).text();
  while (!(await isReady().catch(() => false))) {
    if (child.exitCode !== null) throw new Error(`${command.join(" ")} ended:\n${await errors}`);
    await Bun.sleep(2);
  }
  const kill = async (): Promise<void> => {
    child.kill("SIGKILL");
    await child.exited;
  };
  return { readyMs: performance.now() - startMs, [Symbol.asyncDispose]: kill };
}

async function startHttp(command: (port: string) => string[]): Promise<Server> {
  const port = String(await freePort());
  const url = `http://127.0.0.1:${port}`;
  const isReady = async (): Promise<boolean> => (await fetch(`${url}/readyz`)).ok;
  return { url, ...(await spawnUntil([process.execPath, ...command(port)], isReady)) };
}

/** The real `ebbdb serve`. */
export function startEbbdb(directory: string, flags: string[] = []): Promise<Server> {
  const main = join(import.meta.dirname, "../src/cli/main.ts");
  return startHttp((port) => [main, "serve", "--dir", directory, "--port", port, ...flags]);
}

/** Starts a cluster of three NATS servers, which `stack` ends, and gives their URLs. */
export async function startNats(stack: AsyncDisposableStack, directory: string): Promise<string[]> {
  const ports = await freePorts(6);
  return [0, 1, 2].map((index) => {
    const own = { client: ports[index] as number, route: ports[3 + index] as number };
    const server = spawnNats(directory, `n${index}`, own, ports.slice(3));
    stack.defer(async () => void (server.kill("SIGKILL") && (await once(server, "exit"))));
    return `nats://127.0.0.1:${own.client}`;
  });
}

/** A Hono server that stores nothing. */
export function startEmptyRoute(parsesBody: boolean): Promise<Server> {
  return startHttp((port) => [
    join(import.meta.dirname, "tasks.ts"),
    "emptyRoute",
    JSON.stringify([Number(port), parsesBody]),
  ]);
}

/** Runs a function of tasks.ts in a new process, whose memory is then its own, and gives its result. */
export async function runTask<Result>(name: string, ...parameters: unknown[]): Promise<Result> {
  const command = [process.execPath, join(import.meta.dirname, "tasks.ts"), name, JSON.stringify(parameters)];
  const output = await new Response(Bun.spawn(command, { stderr: "inherit" }).stdout).text();
  if (output === "") throw new Error(`the task ${name} failed`);
  return JSON.parse(output);
}
