// What version 1 left behind, and the package's public ways in.
//
// The tests in this folder use only those: imports by the package's name, HTTP, and the command. So they pass untouched
// when the source is rearranged or something is added. If one fails, a user's data or program has stopped working.

import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../package.json";
import { ROOT } from "../support/doc-samples.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand } from "../support/server.ts";

export const V1 = join(ROOT, "test/fixtures/v1");

/** The command, as the package installs it. */
export const COMMAND = [process.execPath, join(ROOT, manifest.bin.ebbdb)];

/** Runs the command to its end, and gives `{ code, stdout, stderr }`. */
export const ebbdb = (args, options) => runCommand(args, { ...options, command: COMMAND });

export const readJson = (name) => JSON.parse(readFileSync(join(V1, name), "utf8"));

/** A copy of a fixture's folder, since opening one changes it. Use it with `using`. */
export function copyOf(name) {
  const folder = newFolder();
  cpSync(join(V1, name), folder.path, { recursive: true });
  return folder;
}

/** The lines of a pinned list that `present` lacks. It may have any others. */
export function missingFrom(present, name) {
  const pinned = readFileSync(join(V1, "surface", name), "utf8");
  return [...new Set(pinned.trimEnd().split(/\r?\n/)).difference(new Set(present))];
}
