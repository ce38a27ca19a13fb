import { readFileSync } from "node:fs";
import process from "node:process";
import { type ServerSettings, serverSettings } from "../../routes/settings.ts";
import { invalid } from "../base/errors.ts";
import { type ClusterSettings, clusterSettings } from "../cluster/settings.ts";
import { databaseSettings, loadSettings, pickSettings, type Settings } from "../database/settings.ts";

function readConfig(name: string): { name: string; text: string } {
  try {
    return { name, text: readFileSync(name, "utf8") };
  } catch (error) {
    throw invalid("--config", `could not read the file: ${(error as Error).message}`);
  }
}

/** The settings of a command. Its flags outrank `EBBDB_*` variables, which outrank the `--config` file. */
export function readSettings(
  config: string | undefined,
  flags: object,
): { database: Settings; server: ServerSettings; cluster: ClusterSettings } {
  const file = config ? readConfig(config) : undefined;
  const shape = { ...databaseSettings, ...serverSettings, ...clusterSettings };
  const all = loadSettings(shape, { options: flags, env: process.env, file });
  return {
    database: pickSettings(databaseSettings, all),
    server: pickSettings(serverSettings, all),
    cluster: pickSettings(clusterSettings, all),
  };
}
