// Lists the names that a user can reach, a line for each.

import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { open } from "ebbdb";
import { connect } from "ebbdb/client";
import { createHandler } from "ebbdb/handler";
import manifest from "ebbdb/package.json";
import { openJournal } from "ebbdb/wal";
import { loadCore } from "ebbdb/wasm";
import { newFolder } from "../../support/folders.ts";
import { ebbdb } from "../released.ts";

const specifiers = Object.keys(manifest.exports).map((path) => `ebbdb${path.slice(1)}`);

/** The imports that are code. */
export const MODULES = specifiers.filter((name) => !name.includes("."));

function membersOf(label, object) {
  if (object === null || object === Object.prototype) return [];
  const own = Object.getOwnPropertyNames(object).filter((name) => name !== "constructor");
  return [...own.map((name) => `${label}.${name}`), ...membersOf(label, Object.getPrototypeOf(object))];
}

/** What each import gives when it runs, and the members of a database, a client, a journal and the core. */
export async function exportLines() {
  const exported = await Promise.all(
    MODULES.map(async (module) => Object.keys(await import(module)).map((name) => `${module} ${name}`)),
  );
  using folder = newFolder();
  await using db = await open(":memory:");
  await using client = connect("http://127.0.0.1");
  await using journal = await openJournal(folder.path);
  const parts = Object.entries({ db, client }).flatMap(([label, whole]) => [
    ...membersOf(label, whole),
    ...["entities", "claims", "keys"].flatMap((part) => membersOf(`${label}.${part}`, whole[part])),
  ]);
  const others = [...membersOf("journal", journal), ...membersOf("core", await loadCore())];
  return [...specifiers, ...exported.flat(), ...parts, ...others];
}

/** The raw module's exports. Only those that docs/wasm.md names are public. */
export function rawCoreExports() {
  const bytes = readFileSync(fileURLToPath(import.meta.resolve("ebbdb/core.wasm")));
  return WebAssembly.Module.exports(new WebAssembly.Module(bytes)).map(({ name }) => name);
}

/** Each route in `/openapi.json`, and its query parameters. The names of path parameters are never sent, so are left out. */
export async function routeLines() {
  await using db = await open(":memory:");
  const { paths } = await (await createHandler(db).fetch(new Request("http://localhost/openapi.json"))).json();
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters = [] }]) => {
      const route = `${method.toUpperCase()} ${path.replaceAll(/\{\w+\}/g, "{}")}`;
      return [route, ...parameters.filter((one) => one.in === "query").map(({ name }) => `${route} ?${name}`)];
    }),
  );
}

/** Each command in `--help`, its flags, whether they take a value, and the variables that stand for them. */
export async function commandLines(words = []) {
  const { stdout } = await ebbdb([...words, "--help"]);
  const command = ["ebbdb", ...words].join(" ");
  const entriesOf = (heading) =>
    new RegExp(`^${heading}:\\n((?: .*\\n)+)`, "m").exec(stdout)?.[1].split(/\n(?= {2}\S)/) ?? [];
  const flags = entriesOf("Options").flatMap((entry) => {
    const [, names, value] = /^ {2}(-[\w-]+(?:, -[\w-]+)?)( <)?/.exec(entry);
    const variable = /env:\s+(\w+)/.exec(entry)?.[1];
    return names
      .split(", ")
      .flatMap((name) => [
        `${command} ${name}${value ? " VALUE" : ""}`,
        variable ? `${command} ${name} $${variable}` : [],
      ])
      .flat();
  });
  const below = entriesOf("Commands")
    .map((entry) => /[\w-]+/.exec(entry)[0])
    .filter((name) => name !== "help");
  return [command, ...flags, ...(await Promise.all(below.map((name) => commandLines([...words, name])))).flat()];
}
