import type { Command } from "commander";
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
      // Import in parallel, so that some modules are read from disk while others are evaluated.
      const [{ readSettings }, { openDatabaseOrNode }, { serveUntilSignal }] = await Promise.all([
        import("./settings.ts"),
        import("./serve-open.ts"),
        import("./serve-until-signal.ts"),
        import("../index.ts"),
      ]);
      const settings = readSettings(config, flags);
      // A cluster node writes its log straight to stderr, so a failed write there must not end the process.
      if (settings.cluster.nats.length > 0) guardedStream("stderr");
      await serveUntilSignal(() => openDatabaseOrNode(dir, settings), { ...settings.server, json });
    },
  );
}
