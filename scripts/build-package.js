// Builds dist/: JavaScript and declarations, for the runtimes that run no TypeScript from node_modules.
// It is JavaScript itself because npm runs it, as `prepare`, on whichever Node is installed.

import { spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = join(dirname(fileURLToPath(import.meta.url)), "..");
const dist = join(root, "dist");

// Bun runs `prepare` on every install in a checkout, where it reads the source and may have no compiler.
const { npm_lifecycle_event: event, npm_config_user_agent: agent, npm_command: command } = process.env;
if (event === "prepare" && agent?.startsWith("bun/") && command !== "pack" && command !== "publish") process.exit(0);

rmSync(dist, { recursive: true, force: true });
const manifest = createRequire(import.meta.url).resolve("typescript/package.json");
const compiler = join(dirname(manifest), JSON.parse(readFileSync(manifest, "utf8")).bin.tsc);
const project = join(root, "scripts/build-package.tsconfig.json");
const { status } = spawnSync(process.execPath, [compiler, "--project", project], { stdio: "inherit" });
if (status !== 0) process.exit(1);

copyFileSync(join(root, "wasm/core.wasm"), join(dist, "wasm/core.wasm"));

// The compiler rewrites the extensions of imports in JavaScript, but not in declarations.
for (const name of readdirSync(dist, { recursive: true }).filter((name) => name.endsWith(".d.ts"))) {
  const path = join(dist, name);
  writeFileSync(path, readFileSync(path, "utf8").replaceAll(/("\.\.?\/[^"]+)\.ts"/g, '$1.js"'));
}
