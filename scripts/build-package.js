// Builds dist/: JavaScript and declarations, for the runtimes that run no TypeScript from node_modules.
// It is JavaScript itself because npm runs it, through `prepare`, on whichever Node is installed.

import { spawnSync } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = join(dirname(fileURLToPath(import.meta.url)), "..");
const dist = join(root, "dist");

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((name) => statSync(join(folder, name)).isFile());

/** Compiles into `folder`, and gives the content of each file that dist/ should have. */
function compile(folder) {
  const manifest = createRequire(import.meta.url).resolve("typescript/package.json");
  const compiler = join(dirname(manifest), JSON.parse(readFileSync(manifest, "utf8")).bin.tsc);
  const flags = ["--project", join(root, "scripts/build-package.tsconfig.json"), "--outDir", folder];
  const { status } = spawnSync(process.execPath, [compiler, ...flags], { stdio: "inherit" });
  if (status !== 0) throw new Error("the package did not compile");

  const core = join("wasm", "core.wasm");
  const files = new Map([[core, readFileSync(join(root, core))]]);
  for (const name of filesIn(folder)) {
    const text = readFileSync(join(folder, name), "utf8");
    // The compiler rewrites the extensions of imports in JavaScript, but not in declarations.
    files.set(name, Buffer.from(name.endsWith(".d.ts") ? text.replaceAll(/("\.\.?\/[^"]+)\.ts"/g, '$1.js"') : text));
  }
  return files;
}

/** Touches only the files that differ, since one test process may be copying dist/ while another builds it. */
function updateDist(files) {
  for (const [name, bytes] of files) {
    const path = join(dist, name);
    if (existsSync(path) && readFileSync(path).equals(bytes)) continue;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, bytes);
  }
  for (const name of filesIn(dist)) if (!files.has(name)) rmSync(join(dist, name), { force: true });
}

const scratch = mkdtempSync(join(tmpdir(), "ebbdb-build-"));
try {
  updateDist(compile(scratch));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
