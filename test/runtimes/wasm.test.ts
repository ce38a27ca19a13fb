import { expect, setDefaultTimeout, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { openHandler } from "../support/handler.ts";
import { EXPECTED } from "./exercise-wasm.js";
import { DENO, NODE, newProject, run } from "./runtimes.ts";

setDefaultTimeout(120_000);

const MAIN = `
  import { loadCore } from "ebbdb/wasm";
  import { exercise } from "./exercise-wasm.js";
  console.log(JSON.stringify(exercise(await loadCore())));`;
const FILES = { "main.js": MAIN, "exercise-wasm.js": readFileSync(join(import.meta.dirname, "exercise-wasm.js")) };
const EXAMPLE_OUTPUT = [
  { entity: "new", value: 1 },
  { entity: "old", value: 0.75 },
];

test.each([
  ["Deno, with no permissions", [DENO, "run"]],
  ["Node", [NODE]],
])("the core works on %s", async (_, runtime) => {
  using project = newProject(FILES);
  expect(JSON.parse(await run([...runtime, "main.js"], { cwd: project.path }))).toEqual(EXPECTED);
  expect(JSON.parse(await run([...runtime, "decay-table.js"], { cwd: project.path }))).toEqual(EXAMPLE_OUTPUT);
});

const chromium = Bun.which("chromium") ?? Bun.which("chromium-browser");
if (chromium === null)
  console.warn("Skipping the browser test of the core and the client: there is no chromium on the PATH.");

const PAGE_SCRIPT = `
  import { connect } from "ebbdb/client";
  import "./main.js";
  window.recorded = connect(location.origin).record({ entity: "a", signal: "like" });`;

test.skipIf(chromium === null)("the core and the client work in Chromium", async () => {
  using project = newProject({ ...FILES, "page.js": PAGE_SCRIPT });
  await using handler = await openHandler();
  const entrypoints = [join(project.path, "page.js")];
  const script = await (await Bun.build({ entrypoints, target: "browser" })).outputs[0].text();
  const page = `<meta charset="utf-8"><link rel="icon" href="data:,"><script type="module" src="/main.js"></script>`;
  const file = (body, type) => new Response(body, { headers: { "content-type": type } });
  const routes = { "/": file(page, "text/html"), "/main.js": file(script, "text/javascript") };
  await using server = Bun.serve({ hostname: "127.0.0.1", port: 0, routes, fetch: handler.fetch });

  const { chromium: launcher } = await import("playwright-core");
  await using browser = await launcher.launch({ executablePath: chromium, args: ["--disable-gpu", "--disable-quic"] });
  const tab = await browser.newPage();
  const printed = new Promise((resolve, reject) => tab.once("console", resolve).once("pageerror", reject));
  await tab.goto(server.url.href);
  expect(JSON.parse((await printed).text())).toEqual(EXPECTED);
  expect(await tab.waitForFunction("window.recorded").then((found) => found.jsonValue())).toMatchObject({
    accepted: 1,
  });
});
