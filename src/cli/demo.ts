import type { Command } from "commander";
import { addCommand, parseInteger } from "./options.ts";

/** Adds `ebbdb demo`. */
export function register(program: Command): void {
  addCommand(program, "demo", "Serve a temporary database with generated traffic and claims", ["demo", "demo --port 0"])
    .option("--port <port>", "the port to listen on; 0 picks a free one (default: 7070)", parseInteger)
    .option("--host <address>", "the address to listen on; any but loopback needs EBBDB_ADMIN_KEY (default: 127.0.0.1)")
    .action(async (flags: { port?: number; host?: string }) => {
      const { runDemo } = await import("./demo/run.ts");
      await runDemo(flags);
    });
}
