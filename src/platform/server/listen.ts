import type { Server as NodeServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Handler } from "../../../routes/handler.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import { EbbdbError } from "../../base/errors.ts";

/** A socket that is taking HTTP requests. */
export interface Listener {
  port: number;
  /** Takes no more connections, and resolves once the requests in progress are answered. */
  drain(): Promise<void>;
  /** Cuts the connections that remain. */
  abort(): void;
}

interface DenoRuntime {
  serve(
    options: { hostname: string; port: number; onListen(): void },
    fetch: Handler["fetch"],
  ): { addr: { port: number }; shutdown(): Promise<void>; unref(): void };
}

/** Longer than a read may wait for a position, and than the idle time of common load balancers. */
const IDLE_SECONDS = 75;
const POLL_MS = 20;

function listenOnBun({ fetch }: Handler, hostname: string, port: number): Listener {
  const server = Bun.serve({
    hostname,
    port,
    fetch,
    idleTimeout: IDLE_SECONDS,
    development: false,
    reusePort: false,
    // The handler bounds bodies itself. Bun's own refusal would not be a problem document.
    maxRequestBodySize: Number.MAX_SAFE_INTEGER,
  });
  return { port: server.port ?? port, drain: () => server.stop(), abort: () => void server.stop(true) };
}

function listenOnDeno(deno: DenoRuntime, { fetch }: Handler, hostname: string, port: number): Listener {
  let requests = 0;
  let isAborted = false;
  const server = deno.serve({ hostname, port, onListen() {} }, async (request) => {
    requests++;
    try {
      return await fetch(request);
    } finally {
      requests--;
    }
  });
  return {
    port: server.addr.port,
    async drain() {
      // Deno's own shutdown breaks off bodies that are still arriving.
      while (requests > 0 && !isAborted) await sleep(systemClock, POLL_MS);
      await server.shutdown();
    },
    abort() {
      // Deno cannot cut connections once it is shutting down. They end with the process instead.
      isAborted = true;
      server.unref();
    },
  };
}

async function listenOnNode({ fetch }: Handler, hostname: string, port: number): Promise<Listener> {
  const { createAdaptorServer } = await import("@hono/node-server");
  const server = createAdaptorServer({
    overrideGlobalObjects: false,
    async fetch(request, { incoming }) {
      const response = await fetch(request);
      // The adapter drops a connection whose body was abandoned, so the caller must not send another request on it.
      if (response.status >= 400 && !incoming.complete) response.headers.set("connection", "close");
      return response;
    },
  }) as NodeServer;
  server.keepAliveTimeout = IDLE_SECONDS * 1000;
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(port, hostname, resolve));
  return {
    port: (server.address() as AddressInfo).port,
    drain: () =>
      new Promise((resolve) => {
        // `close` ends only the connections that are idle at the call.
        const sweep = setInterval(() => server.closeIdleConnections(), POLL_MS);
        server.close(() => resolve(clearInterval(sweep)));
      }),
    abort: () => server.closeAllConnections(),
  };
}

/** Serves a handler with the HTTP server of whichever runtime this is. */
export async function listen(handler: Handler, hostname: string, port: number): Promise<Listener> {
  const deno = (globalThis as { Deno?: DenoRuntime }).Deno;
  try {
    if (typeof Bun !== "undefined") return listenOnBun(handler, hostname, port);
    return deno === undefined
      ? await listenOnNode(handler, hostname, port)
      : listenOnDeno(deno, handler, hostname, port);
  } catch (cause) {
    const { name, message } = cause as Error;
    const failed = `could not listen on ${hostname} port ${port}: ${message}`;
    if (name === "NotCapable") throw new EbbdbError("unsupported_runtime", `${failed}; add --allow-net`, { cause });
    throw new EbbdbError("unavailable", `${failed}; choose another --port or --host`, { cause });
  }
}
