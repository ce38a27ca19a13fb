import process from "node:process";
import type { Command } from "commander";
import { systemClock } from "../base/clock.ts";
import { guardedStream } from "../platform/server/output.ts";
import { addNodeOptions } from "./cluster.ts";
import {
  addCommand,
  addJsonOption,
  addOpenOptions,
  type OpenOptions,
  type OutputOptions,
  parseInteger,
} from "./options.ts";

interface ServeOptions extends OpenOptions, OutputOptions {
  host?: string;
  port?: number;
  logLevel?: "debug" | "info" | "warn" | "error" | "silent";
}

/** Adds `ebbdb serve`. */
export function register(program: Command): void {
  const command = addCommand(program, "serve", "Serve a database over HTTP", [
    "serve",
    "serve --dir /var/lib/ebbdb --host 0.0.0.0 --port 8080     (needs EBBDB_ADMIN_KEY or a stored key)",
    "serve --nats nats://10.0.0.1,nats://10.0.0.2,nats://10.0.0.3 --node a",
  ])
    .option("--port <port>", "the port to listen on; 0 picks a free one (default: 7070)", parseInteger)
    .option("--host <address>", "the address to listen on (default: 127.0.0.1)")
    .option("--log-level <level>", "debug, info, warn, error or silent (default: info)");
  addJsonOption(addNodeOptions(addOpenOptions(command))).action(
    async ({ dir, config, json, ...flags }: ServeOptions) => {
      // All at once, so that other threads read modules while this one runs those that have arrived.
      const [{ readSettings }, { openServed }, { serveUntilSignal }] = await Promise.all([
        import("./settings.ts"),
        import("./cluster-node.ts"),
        import("./serving.ts"),
        import("../index.ts"),
      ]);
      const settings = readSettings(config, flags);
      // A node logs to the stream itself.
      if (settings.cluster.nats.length > 0) guardedStream("stderr");
      await serveUntilSignal(() => openServed(dir, settings), { ...settings.server, json });
      // On Deno a stalled connection cannot be cut, and would keep the process alive.
      systemClock.setTimer(100, () => process.exit(), { background: true });
    },
  );
}
