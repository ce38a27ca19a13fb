// Shared by the Deno and Workers handlers, which take options and environment variables, but no command line.

import type { z } from "zod";
import { createHandler, type Handler, type HandlerOptions } from "../../routes/handler.ts";
import { handlerSettings } from "../../routes/settings.ts";
import type { Database } from "../database/database.ts";
import { databaseSettings, loadSettings, type Options, pickSettings } from "../database/settings.ts";

/** The options of `open` and of `createHandler` in one object. They outrank `EBBDB_*` variables. */
export interface HostedOptions extends Options, HandlerOptions {}

/** The settings behind {@link HostedOptions}. */
export const hostedSettings = { ...databaseSettings, ...handlerSettings };

/** Loads the settings from options and variables. `serve` makes the HTTP handler for a database with them. */
export function readHosted<Known extends Record<keyof typeof hostedSettings, z.ZodType>>(
  shape: Known,
  options: HostedOptions,
  env: Readonly<Record<string, unknown>>,
): { settings: z.output<z.ZodObject<Known>>; serve(db: Database): Handler } {
  // A variable cannot open a database to everyone: only code can.
  const { log, signal, allowAnonymous, ...given } = options;
  const settings = loadSettings(shape, { options: given, env });
  const handlerOptions = { ...pickSettings(handlerSettings, settings), log, signal, allowAnonymous };
  return { settings, serve: (db) => createHandler(db, handlerOptions) };
}
