// Whatever is in the snapshot has been released, and must keep working. A change may only add lines to it.

import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { serverSettings } from "../../routes/settings.ts";
import { createProgram } from "../../src/cli/program.ts";
import { databaseSettings } from "../../src/config.ts";
import { ERROR_STATUS } from "../../src/errors.ts";
import { newFolder } from "../support/folders.ts";

const ROOT = join(import.meta.dirname, "../..");
const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const entries = Object.entries(exports).filter(([, target]) => target.bun);
const load = (name) => import(join(ROOT, exports[name].bun));
const lines = (items) => `\n${items.toSorted().join("\n")}\n`;

function membersOf(label, object) {
  const names = new Set();
  for (let owner = object; owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const name of Object.getOwnPropertyNames(owner)) if (name !== "constructor") names.add(`${label}.${name}`);
  }
  return [...names];
}

test("the names that each import gives", () => {
  const transpiler = new Bun.Transpiler({ loader: "ts" });
  const namesIn = (path) => {
    const source = readFileSync(path, "utf8");
    const passedOn = [...source.matchAll(/^export \* from "(.+)";/gm)].flatMap(([, other]) =>
      namesIn(join(path, "..", other)),
    );
    return [...transpiler.scan(source).exports, ...passedOn];
  };
  const names = entries.flatMap(([name, { bun }]) =>
    namesIn(join(ROOT, bun)).map((one) => `ebbdb${name.slice(1)} ${one}`),
  );
  expect(lines([...Object.keys(exports), ...names])).toMatchSnapshot();
});

test("the members of a database, a client, a journal and the core", async () => {
  using folder = newFolder();
  await using db = await (await load(".")).open(":memory:");
  await using journal = await (await load("./wal")).openJournal(folder.path);
  const client = (await load("./client")).connect("http://127.0.0.1:7070");
  const core = await (await load("./wasm")).loadCore();
  const parts = (label, whole) => [
    ...membersOf(label, whole),
    ...["entities", "claims", "keys"].flatMap((part) => membersOf(`${label}.${part}`, whole[part])),
  ];
  const others = [...membersOf("journal", journal), ...membersOf("core", core)];
  expect(lines([...parts("db", db), ...parts("client", client), ...others])).toMatchSnapshot();
});

test("the routes and their parameters", async () => {
  await using db = await (await load(".")).open(":memory:");
  const handler = (await load("./handler")).createHandler(db);
  const { paths } = await (await handler.fetch(new Request("http://localhost/openapi.json"))).json();
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, { parameters = [] }]) => {
      const route = `${path} ${method.toUpperCase()}`;
      return [route, ...parameters.filter((one) => one.in === "query").map(({ name }) => `${route} ?${name}`)];
    }),
  );
  expect(lines(routes)).toMatchSnapshot();
});

test("the commands and their flags", async () => {
  const flagsOf = (command, above) => {
    const name = `${above}${command.name()}`;
    const flags = command.options.map((option) => `${name} ${option.flags}`);
    return [name, ...flags, ...command.commands.flatMap((below) => flagsOf(below, `${name} `))];
  };
  expect(lines(flagsOf(await createProgram(), ""))).toMatchSnapshot();
});

test("the settings and the error codes", () => {
  const codes = Object.entries(ERROR_STATUS).map(([code, status]) => `error ${code} ${status}`);
  expect(lines([...Object.keys({ ...databaseSettings, ...serverSettings }), ...codes])).toMatchSnapshot();
});
