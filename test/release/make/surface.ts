import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { newProject } from "../../runtimes/runtimes.ts";
import { ROOT } from "../../support/doc-samples.ts";
import { commandLines, exportLines, MODULES, rawCoreExports, routeLines } from "../surface/names.ts";
import { readTypes } from "../surface/read-types.ts";
import { answerLines, clusterAnswerLines } from "../surface/tour.ts";

/** JSON with a line for each entry. */
function formatTable(table) {
  const lines = Object.entries(table).map(([key, value]) => `${JSON.stringify(key)}: ${JSON.stringify(value)}`);
  return `{\n${lines.join(",\n")}\n}`;
}

async function typesText() {
  using project = newProject();
  const { modules, objects } = await readTypes(project.path, MODULES);
  // Cloudflare supplies an object's state, so asking more of it breaks no user's program.
  const [signature] = objects[objects[modules["ebbdb/workers"].values[0]].fields.EbbdbObject[0]].news;
  objects[signature.params[0][0]] = { isInstance: true };
  return `{"modules": ${formatTable(modules)},\n"objects": ${formatTable(objects)}}\n`;
}

function publicCoreExports() {
  const page = readFileSync(join(ROOT, "docs/wasm.md"), "utf8").split("## The raw module")[1];
  return rawCoreExports().filter((name) => new RegExp(`\`${name}[(\`]`).test(page));
}

export async function writeSurface(folder) {
  const lists = {
    "exports.txt": exportLines,
    "core-exports.txt": publicCoreExports,
    "routes.txt": routeLines,
    "commands.txt": commandLines,
    "answers.txt": answerLines,
    "cluster-answers.txt": clusterAnswerLines,
  };
  for (const [name, read] of Object.entries(lists)) {
    writeFileSync(join(folder, name), `${[...new Set(await read())].sort().join("\n")}\n`);
  }
  writeFileSync(join(folder, "types.json"), await typesText());
}
