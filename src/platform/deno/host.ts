// Checks Deno's permissions and features. Each error says how to supply what is missing.

import process from "node:process";
import { systemClock } from "../../base/clock.ts";
import { EbbdbError, storageError } from "../../base/errors.ts";
import { variableOf } from "../../database/settings.ts";
import { type Kv, whenUnlocked } from "./kv-driver.ts";

type Variables = Readonly<Record<string, string | undefined>>;

interface DenoRuntime {
  env: { toObject(): Variables; get(name: string): string | undefined };
  version: { deno: string };
  permissions: { querySync(permission: { name: "env"; variable: string | undefined }): { state: string } };
  openKv?(location?: string): Promise<Kv>;
}

const deno = (globalThis as { Deno?: DenoRuntime }).Deno;
const URL_START = /^https?:\/\//;
/** SQLite's names for a database that is in memory, or in a temporary file. */
const IN_MEMORY = /^:memory:$|^file:(:memory:)?([?#]|$)|^file:.*[?&](mode=memory|vfs=memdb)/;
const FIRST_WITH_PATH_PREFIX = "2.4.4";
/** The variables that say whether this is Deno Deploy, and where KV lies. */
const DENO_VARIABLES = [
  "DENO_DEPLOY",
  "DENO_DEPLOYMENT_ID",
  "DENO_KV_DB_MODE",
  "DENO_KV_DEFAULT_PATH",
  "DENO_KV_PATH_PREFIX",
];

function unsupported(message: string): EbbdbError {
  return new EbbdbError("unsupported_runtime", message);
}

function isDeploy(variables: Variables): boolean {
  return Boolean(variables.DENO_DEPLOY || variables.DENO_DEPLOYMENT_ID);
}

/** The environment, as far as this process may read it. It must at least be allowed the variables of these settings. */
export function readVariables(shape: object): Variables {
  if (deno === undefined) return process.env;
  const mayRead = (variable?: string): boolean =>
    deno.permissions.querySync({ name: "env", variable }).state === "granted";
  if (mayRead()) return deno.env.toObject();
  const names = Object.keys(shape).map(variableOf);
  if (!names.every(mayRead)) throw unsupported("could not read the settings; add --allow-env, or --allow-env=EBBDB_*");
  return Object.fromEntries([...names, ...DENO_VARIABLES.filter(mayRead)].map((name) => [name, deno.env.get(name)]));
}

/** Throws where files do not outlive the instance. */
export function checkLastingDisk(variables: Variables): void {
  if (isDeploy(variables)) {
    throw unsupported("the disk of Deno Deploy is not shared and will vanish; use openKvHandler() with a KV database");
  }
}

/** The location that `Deno.openKv(path)` really opens. Deno does not report it, so this mirrors its rules. */
function targetOf(path: string, version: string, variables: Variables): string {
  const takesPrefix = version.localeCompare(FIRST_WITH_PATH_PREFIX, "en", { numeric: true }) >= 0;
  return takesPrefix ? (variables.DENO_KV_PATH_PREFIX ?? "") + path : path;
}

/** Returns the path to open, and throws unless the database there is persistent. */
function lastingPath(location: string | undefined, version: string, variables: Variables): string {
  const onDeploy = isDeploy(variables);
  if (location === undefined && !onDeploy) {
    throw unsupported("kv: outside Deno Deploy, say where the KV database is; set EBBDB_KV to a path or a URL");
  }
  // Deno Deploy names an attached database in this variable. Without one, Deno silently opens a database in memory.
  const path = location ?? variables.DENO_KV_DEFAULT_PATH;
  const target = path ? targetOf(path, version, variables) : "";
  if (path && URL_START.test(target)) return path;
  if (location === undefined) {
    const fix = "attach one in the app's settings, or set EBBDB_KV to a URL";
    throw unsupported(`this app has no KV database on Deno Deploy, and one in memory or in a file will vanish; ${fix}`);
  }
  if (onDeploy) {
    throw unsupported(
      "kv: memory and files on Deno Deploy are not shared and will vanish; leave kv out, or give a URL",
    );
  }
  if (IN_MEMORY.test(target) || variables.DENO_KV_DB_MODE === "memory") {
    throw unsupported("kv: a KV database in memory will vanish; give a path, and leave DENO_KV_DB_MODE unset");
  }
  return location;
}

/** Opens Deno KV: at a location, or on Deno Deploy the app's own. It never lets Deno pick a place by itself. */
export async function openKv(location: string | undefined, variables: Variables): Promise<Kv> {
  if (deno === undefined) throw unsupported("Deno KV needs Deno; on this runtime, use openHandler(directory)");
  const path = lastingPath(location, deno.version.deno, variables);
  const open = deno.openKv;
  if (open === undefined) {
    throw unsupported('Deno KV is not enabled; add --unstable-kv, or "unstable": ["kv"] to deno.json');
  }
  try {
    return await whenUnlocked(systemClock, () => open(path));
  } catch (cause) {
    throw storageError("open Deno KV", cause);
  }
}
