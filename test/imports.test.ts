import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

const ROOT = join(import.meta.dirname, "..");

/** From the bottom up. A part may import only from the layers below its own. */
const LAYERS = [
  ["src/base/"],
  ["src/input/"],
  ["src/operations/", "wasm/"],
  ["src/log/", "src/store/"],
  ["src/engine/"],
  ["src/entities/", "src/claims/", "src/access/", "src/maintenance/"],
  ["src/signals/"],
  ["src/ranking/", "src/feed/"],
  ["src/database/"],
  ["src/shared-log/"],
  ["src/cluster/"],
  ["src/client/", "src/console/"],
  ["routes/"],
  ["src/platform/"],
  ["src/index.ts", "src/import/"],
  ["src/cli/"],
];

const files = [...new Bun.Glob("{src,routes,wasm}/**/*.{ts,tsx}").scanSync(ROOT)];
const partOf = (file) =>
  LAYERS.flat()
    .filter((part) => file.startsWith(part))
    .sort((left, right) => right.length - left.length)[0];
const layerOf = (part) => LAYERS.findIndex((layer) => layer.includes(part));
const sourceOf = (file) => readFileSync(join(ROOT, file), "utf8");
/** What a file loads when it runs, which leaves out imports of types. */
const importsOf = (file) =>
  new Bun.Transpiler({ loader: file.endsWith("x") ? "tsx" : "ts" })
    .scanImports(sourceOf(file).replace(/^#!.*/, ""))
    .map(({ path }) => path);

test("imports point one way", () => {
  const edges = files.flatMap((file) =>
    importsOf(file)
      .filter((path) => path.startsWith("."))
      .map((path) => [file, relative(ROOT, join(ROOT, dirname(file), path))]),
  );
  const upward = edges.filter(
    ([from, to]) => partOf(from) !== partOf(to) && layerOf(partOf(to)) >= layerOf(partOf(from)),
  );
  expect(edges.length).toBeGreaterThan(files.length);
  expect(upward.map((edge) => edge.join(" -> "))).toEqual([]);
});

test("only the platform, the importer and the commands name a runtime", () => {
  const namesRuntime = (file) =>
    importsOf(file).some((path) => /^(bun|node|cloudflare):/.test(path)) ||
    /^(?!\s*(\/?\*|\/\/)).*\b(Bun|Deno|process)\.[a-z]\w+[(.]/m.test(sourceOf(file));
  const naming = files.filter((file) => file !== "src/console/bundle.ts" && namesRuntime(file));
  expect([...new Set(naming.map(partOf))].sort()).toEqual(["src/cli/", "src/import/", "src/platform/"]);
});

test("no files import each other in a circle, not even for types", () => {
  const namedBy = (file) =>
    [...sourceOf(file).matchAll(/(?:from |import\()"(\.[^"]+\.tsx?)"/g)].map(([, path]) =>
      relative(ROOT, join(ROOT, dirname(file), path)),
    );
  const done = new Set();
  const circles = [];
  function visit(file, chain) {
    if (chain.includes(file)) circles.push([...chain.slice(chain.indexOf(file)), file].join(" -> "));
    else if (!done.has(file)) {
      for (const next of namedBy(file)) visit(next, [...chain, file]);
      done.add(file);
    }
  }
  for (const file of files) visit(file, []);
  expect(files.flatMap(namedBy).length).toBeGreaterThan(files.length);
  expect(circles).toEqual([]);
});
