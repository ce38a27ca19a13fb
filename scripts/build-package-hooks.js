// What a package manager runs by itself. A pack runs `prepack` and then `prepare`; an install runs only `prepare`,
// both in a checkout and when npm installs from git.
//
// Neither asks which package manager is running. The variables that would say are inherited, so under `npx bun` they
// name npm.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = join(dirname(fileURLToPath(import.meta.url)), "..");
const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

/** The compiler is not enough: without a dependency's types, it would quietly declare what uses them as `any`. */
const canBuild = () =>
  ["typescript", "@types/bun", ...Object.keys(dependencies)].every((name) =>
    existsSync(join(root, "node_modules", name, "package.json")),
  );

/** Installs from the lockfile, with the Bun that is at hand or else one that npx fetches. */
function install() {
  const hasBun = spawnSync("bun", ["--version"]).status === 0;
  const command = `${hasBun ? "bun" : "npx -y bun"} run setup`;
  // `npm pack --dry-run` would pass its flag on to npx, and `npm pack --json` needs standard output to itself.
  const env = { ...process.env, npm_config_dry_run: "false" };
  console.error(`Installing what the build needs: ${command}`);
  spawnSync(command, { shell: true, cwd: root, env, stdio: ["ignore", 2, 2] });
  if (!canBuild()) throw new Error(`the package cannot be built, because \`${command}\` failed`);
}

const hook = process.argv[2];
if (hook === "prepack" && !canBuild()) install();
// `bun run setup` opts out, because Bun runs the source. An install without development dependencies cannot build.
if (hook === "prepare" && !process.env.SKIP_PACKAGE_BUILD && canBuild()) await import("./build-package.js");
