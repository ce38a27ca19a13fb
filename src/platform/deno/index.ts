// `ebbdb/deno`: ready handlers for `deno serve`, on files, and for Deno Deploy, on Deno KV.

import { z } from "zod";
import type { Handler } from "../../../routes/handler.ts";
import { Logger } from "../../../routes/logger.ts";
import { loadCore } from "../../../wasm/core.ts";
import { systemClock } from "../../base/clock.ts";
import { Database } from "../../database/database.ts";
import { databaseSettings, pickSettings } from "../../database/settings.ts";
import { Replica } from "../../shared-log/replica.ts";
import { sharedLogSettings } from "../../shared-log/settings.ts";
import { nativeCompression } from "../disk/compression.ts";
import { open } from "../disk/open.ts";
import { openStore } from "../disk/store-file.ts";
import { type HostedOptions, hostedSettings, readHosted } from "../hosted.ts";
import { checkLastingDisk, openKv, readVariables } from "./host.ts";
import { KvDriver } from "./kv-driver.ts";

const kvSettings = {
  kv: z.string().min(1).optional().describe("The path or URL of the KV database. On Deno Deploy, leave it out."),
  kvPrefix: z.string().min(1).max(40).default("ebbdb").describe("The first part of every key."),
  ...sharedLogSettings,
};

/** The options of `open` and of `createHandler` in one object. They outrank `EBBDB_*` variables. */
export type DenoOptions = HostedOptions;

/** {@link DenoOptions}, and where in Deno KV the database lies. */
export interface KvOptions extends HostedOptions, z.input<z.ZodObject<typeof kvSettings>> {}

/** A handler and its database. Export it as the default, for `deno serve`. */
export interface DatabaseHandler extends Handler {
  readonly db: Database;
}

async function serveOrClose(db: Database, serve: (db: Database) => Handler): Promise<DatabaseHandler> {
  try {
    return { ...serve(db), db };
  } catch (error) {
    await db.close();
    throw error;
  }
}

/**
 * Opens the database in a directory, and gives its HTTP API. It works on Bun and Node as well.
 *
 * @example
 * export default await openHandler("./data");
 */
export async function openHandler(path: string, options: DenoOptions = {}): Promise<DatabaseHandler> {
  const variables = readVariables(hostedSettings);
  if (path !== ":memory:") checkLastingDisk(variables);
  const { settings, serve } = readHosted(hostedSettings, options, variables);
  return serveOrClose(await open(path, pickSettings(databaseSettings, settings)), serve);
}

/**
 * Opens the database in Deno KV, and gives its HTTP API. Any number of instances may have it open. Each starts from the
 * newest snapshot and the log after it, and keeps its copy in memory.
 *
 * @example
 * export default await openKvHandler();
 */
export async function openKvHandler(options: KvOptions = {}): Promise<DatabaseHandler> {
  const shape = { ...hostedSettings, ...kvSettings };
  const variables = readVariables(shape);
  const { settings, serve } = readHosted(shape, options, variables);
  const logger = new Logger(settings.logLevel, systemClock, options.log);
  const kv = await openKv(settings.kv, variables);
  const replica = await Replica.start({
    driver: new KvDriver(kv, settings.kvPrefix, systemClock),
    writers: "many",
    clock: systemClock,
    settings,
    newCore: loadCore,
    newStore: (core) => openStore(":memory:", core),
    compression: nativeCompression,
    warn: (message) => logger.log("warn", message),
    onProblem: ({ code, message }) => logger.log("error", "the shared log has a problem", { code, error: message }),
  }).catch((error: unknown) => {
    kv.close();
    throw error;
  });
  // The handler's key must not show in `db.settings`.
  return serveOrClose(new Database(replica, pickSettings(databaseSettings, settings), () => kv.close()), serve);
}
