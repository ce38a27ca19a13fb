// What Deno must allow and offer, with the fix for each thing that is missing.

import process from "node:process";
import { systemClock } from "../clock.ts";
import { type Kv, whenUnlocked } from "../cluster/kv-driver.ts";
import { variableOf } from "../config.ts";
import { EbbdbError, storageError } from "../errors.ts";

type Variables = Readonly<Record<string, string | undefined>>;

interface DenoRuntime {
  env: { toObject(): Variables; get(name: string): string | undefined; set(name: string, value: string): void };
  permissions: { querySync(permission: { name: "env"; variable: string | undefined }): { state: string } };
  openKv?(location?: string): Promise<Kv>;
}

const deno = (globalThis as { Deno?: DenoRuntime }).Deno;
const URL_START = /^https?:\/\//;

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
  return Object.fromEntries(names.map((name) => [name, deno.env.get(name)]));
}

/** Throws where files do not outlive the instance. */
export function checkLastingDisk(variables: Variables): void {
  if (isDeploy(variables)) {
    throw unsupported("the disk of Deno Deploy is not shared and will vanish; use openKvHandler() with a KV database");
  }
}

/** Opens Deno KV: at a location, or on Deno Deploy the app's own. It never picks a local file by itself. */
export async function openKv(location: string | undefined, variables: Variables): Promise<Kv> {
  if (deno === undefined) throw unsupported("Deno KV needs Deno; on this runtime, use openHandler(directory)");
  const open = deno.openKv;
  if (open === undefined) {
    throw unsupported('Deno KV is not enabled; add --unstable-kv, or "unstable": ["kv"] to deno.json');
  }
  const isLocal = location !== undefined && !URL_START.test(location);
  if (isLocal && isDeploy(variables)) {
    throw unsupported("kv: a file on Deno Deploy is not shared and will vanish; leave kv out, or give a URL");
  }
  // Given no location, Deno keeps the data in its cache folder, or in memory.
  if (location === undefined && !isDeploy(variables)) {
    throw unsupported("kv: outside Deno Deploy, say where the KV database is; set EBBDB_KV to a path or a URL");
  }
  if (isLocal && (location === ":memory:" || variables.DENO_KV_DB_MODE === "memory")) {
    throw unsupported("kv: a KV database in memory will vanish; give a path, and leave DENO_KV_DB_MODE unset");
  }
  // Deno Deploy may stand a database in memory in for one that is not attached, with only a warning. This forbids it.
  if (location === undefined) deno.env.set("DENO_KV_REQUIRES_DISTRIBUTED_DATABASE", "error");
  try {
    return await whenUnlocked(systemClock, () => open(location));
  } catch (cause) {
    if (location !== undefined) throw storageError("open Deno KV", cause);
    throw new EbbdbError("unsupported_runtime", `could not open Deno KV: ${(cause as Error).message}`, { cause });
  }
}
