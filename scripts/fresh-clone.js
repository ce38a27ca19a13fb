// What a new user has: the repository's files, and a shell with Node but no Bun. It runs on Node 20 with no packages.

import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";

/** Copies the files that a commit would hold, as they are now, so that a change is tested before it is committed. */
export function copyCheckout(from, to) {
  const listing = ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "--exclude=node_modules"];
  for (const name of execFileSync("git", listing, { cwd: from, encoding: "utf8" }).split("\0")) {
    if (name !== "" && existsSync(join(from, name))) cpSync(join(from, name), join(to, name));
  }
}

/** A folder of the PATH that holds Bun may hold Node too, so it is replaced by links to all its other programs. */
function withoutBun(folder, standIn) {
  if (!existsSync(join(folder, "bun"))) return folder;
  mkdirSync(standIn, { recursive: true });
  for (const name of readdirSync(folder)) {
    if (name !== "bun" && name !== "bunx") symlinkSync(join(folder, name), join(standIn, name));
  }
  return standIn;
}

/** This process's variables, less Bun, ebbdb's settings, and all that a script runner has added. It writes in `scratch`. */
export function freshEnvironment(scratch) {
  const added = /^(EBBDB_|NODE$|INIT_CWD$|npm_(?!config_)|npm_config_(user_agent|local_prefix)$)/;
  const kept = Object.entries(process.env).filter(([name]) => !added.test(name));
  const folders = process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .map((folder, index) => withoutBun(folder, join(scratch, `path-${index}`)));
  return { ...Object.fromEntries(kept), PATH: folders.join(delimiter) };
}
