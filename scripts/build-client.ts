// Writes out what a client needs of the declared operations, so that it need not load them, their schemas or zod:
// each method's routes, and its signature with argument names and a doc comment, which a mapped type cannot give.
// With --check it writes nothing, and fails if the committed files are not what the declarations build.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { ClientRoute } from "../src/client/requests.ts";
import { OPERATIONS } from "../src/database/domains.ts";
import { isRest } from "../src/operations/arguments.ts";
import { placeFields, type Route, splitRoute } from "../src/operations/route.ts";

type Entry = (typeof OPERATIONS)[number];

const HEADER =
  "// Generated from the operations' declarations by `bun run build:client`, which `bun run test` also runs.\n";

function routeOf({ name, part, operation }: Entry): ClientRoute {
  const { args, input, missing, once, batchOf } = operation;
  const routes = [operation.route].flat();
  const first = routes[0] as Route;
  const { method } = splitRoute(first);
  const pathOf = (route: Route): string =>
    splitRoute(route).path.replaceAll(/\{(\w+)\}/g, (_, param: string) => {
      const field = route.pathFields?.[param] ?? param;
      const fallback = input.shape[field].safeParse(undefined).data;
      return fallback === undefined ? `{${field}}` : `{${field}=${fallback}}`;
    });
  const paths = routes.filter((route) => splitRoute(route).method === method).map(pathOf);
  const { inQuery, inBody } = placeFields(first, input.shape);
  const { body, wrap, dropsUnknown } = first;
  const fields = dropsUnknown ? Object.keys(body ? {} : (inBody ?? inQuery)) : undefined;
  return { part, name, batchOf, args, method, paths, body, fields, wrap, once, mayBeMissing: missing && true };
}

function signaturesOf(entry: Entry): string[] {
  const { name, store, operation } = entry;
  const { args, input, summary, description, missing, outputOfMany, batchOf } = operation;
  const [given, declared] = [`In<"${store}", "${name}">`, `Out<"${store}", "${name}">`];
  const doc = `/** ${[`${summary}.`, description, missing && "Gives undefined if there is none."].filter(Boolean).join(" ")} */`;
  if (outputOfMany) {
    const type = `${given}["${args[0]}"]`;
    return [
      `${doc}\n  ${name}(one: Exclude<${type}, readonly unknown[]>): Promise<${declared}>;`,
      `${doc}\n  ${name}(many: Extract<${type}, readonly unknown[]>): Promise<Out<"${store}", "${name}", "outputOfMany">>;`,
    ];
  }
  const positional = args.filter((arg) => !isRest(arg));
  const others = Object.entries(input.shape).filter(([field]) => !positional.includes(field));
  // A query that is posted, such as that of `top`, needs one field or another even if each is optional.
  const isPosted = positional.length === 0 && routeOf(entry).method === "POST";
  const mark = !isPosted && others.every(([, schema]) => schema.safeParse(undefined).success) ? "?" : "";
  const restType = positional.length === 0 ? given : `Omit<${given}, "${positional.join('" | "')}">`;
  const params = args.map((arg) =>
    isRest(arg) ? `${arg.slice(3)}${mark}: ${restType}` : `${arg}: ${given}["${arg}"]`,
  );
  return [`${doc}\n  ${batchOf ?? name}(${params.join(", ")}): Promise<${declared}${missing ? " | undefined" : ""}>;`];
}

const titleOf = (part: string): string => `${part[0]?.toUpperCase()}${part.slice(1)}`;
const byPart = Map.groupBy(OPERATIONS, ({ part }) => part);
const interfaces = Array.from(byPart, ([part, entries]) => {
  const parts = part ? [] : [...byPart.keys()].flatMap((one) => (one ? `readonly ${one}: ${titleOf(one)};` : []));
  // `Parameters` and `ReturnType` see a method's last overload, which must stay the one for a single item.
  const ordered = entries.toSorted((left, right) => Number(!left.operation.batchOf) - Number(!right.operation.batchOf));
  const members = [...parts, ...ordered.flatMap(signaturesOf)].map((line) => `  ${line}\n`).join("");
  const doc = part ? `The methods of \`db.${part}\`.` : "The method of every operation.";
  return `/** ${doc} */\nexport interface ${titleOf(part ?? "methods")} {\n${members}}\n`;
});

const files = {
  "src/client/routes.generated.ts": `${HEADER}
import type { ClientRoute } from "./requests.ts";

/** How the client sends each operation. */
export const ROUTES: readonly ClientRoute[] = [
${OPERATIONS.map((entry) => `  ${JSON.stringify(routeOf(entry))},\n`).join("")}];
`,
  "src/database/methods.generated.ts": `${HEADER}
import type { InputOf as In, OutputOf as Out } from "./domains.ts";

${interfaces.join("\n")}`,
};

for (const [name, text] of Object.entries(files)) {
  const path = join(import.meta.dirname, "..", name);
  if (existsSync(path) && readFileSync(path, "utf8") === text) continue;
  if (process.argv.includes("--check")) {
    console.error(`${name} is not what the declarations build; run \`bun run build:client\` and commit the result`);
    process.exit(1);
  }
  writeFileSync(path, text);
}
