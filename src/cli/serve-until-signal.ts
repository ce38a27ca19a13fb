import process from "node:process";
import type { ServerSettings } from "../../routes/settings.ts";
import { systemClock } from "../base/clock.ts";
import type { Database } from "../database/database.ts";
import { writeOutputLine } from "../platform/server/output.ts";
import type { RunningServer } from "../platform/server/serve.ts";
import type { OutputOptions } from "./options.ts";
import { EXIT } from "./output.ts";

const SIGNALS = ["SIGTERM", "SIGINT"] as const;
/** A script runner passes on the Ctrl-C that the terminal has already sent, so one press can arrive twice. */
const REPEAT_MS = 1000;

/**
 * Opens a database and serves it until SIGTERM or SIGINT, then drains, checkpoints and closes it. A second signal ends
 * the process at once, which loses no acknowledged write. `onListening` may start work that must stop with the server.
 */
export async function serveUntilSignal(
  openDatabase: () => Promise<Database>,
  { json, ...settings }: ServerSettings & OutputOptions,
  onListening?: (db: Database, server: RunningServer) => void,
): Promise<void> {
  const signalled = Promise.withResolvers<void>();
  let firstMs: number | undefined;
  const onSignal = (): void => {
    firstMs ??= performance.now();
    if (performance.now() - firstMs > REPEAT_MS) process.exit(EXIT.interrupted);
    signalled.resolve();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  try {
    // The routes load while recovery waits for the disk.
    const [db, { serve }] = await Promise.all([openDatabase(), import("../platform/server/serve.ts")]);
    const server = await serve(db, settings).catch(async (error) => {
      // The first failure is the one to report.
      await db.close().catch(() => undefined);
      throw error;
    });
    writeOutputLine("stdout", json ? JSON.stringify({ url: server.url }) : `ebbdb is listening on ${server.url}`);
    onListening?.(db, server);
    await signalled.promise;
    await server.stop();
  } finally {
    for (const signal of SIGNALS) process.off(signal, onSignal);
  }
  // On Deno a stalled connection cannot be cut, and would keep the process alive.
  systemClock.setTimer(100, () => process.exit(), { background: true });
}
