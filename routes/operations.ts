// Makes the routes of the declared operations. Each gathers an input from its request, and calls the database's method.

import { type ZodType, z } from "zod";
import { EbbdbError } from "../src/base/errors.ts";
import type { Database } from "../src/database/database.ts";
import { OPERATIONS } from "../src/database/domains.ts";
import { checkFields, checkItems, checkObject } from "../src/input/checks.ts";
import { checkShape } from "../src/input/shapes.ts";
import { argumentsOf, type Fields, methodsAt, setField } from "../src/operations/arguments.ts";
import { placeFields, type Route } from "../src/operations/route.ts";
import type { Api } from "./app.ts";
import type { Incoming, RouteDefinition, RouteHandler } from "./definition.ts";
import { readParameter } from "./query.ts";

type Entry = (typeof OPERATIONS)[number];

function definitionOf({ name, operation }: Entry, route: Route): RouteDefinition {
  const { tag, summary, description, scope, input, output, outputOfMany } = operation;
  const { inPath, inQuery, inBody } = placeFields(route, input.shape);
  const body = (): ZodType => {
    if (route.body !== undefined) return input.shape[route.body];
    const fields = z.strictObject(inBody ?? {});
    return inPath.size > 0 && fields.safeParse({}).success ? fields.optional() : fields;
  };
  const result = route.output ?? (outputOfMany ? z.union([output, outputOfMany]) : output);
  const answer = route.wrap ? z.object({ [route.wrap]: result }) : result;
  return { name, tag, summary, description, scope, ...route, query: inQuery, body: inBody && body, answer };
}

function handlerOf(db: Database, { name, part, operation }: Entry, route: Route): RouteHandler {
  const { args, input: schema, missing, batchOf } = operation;
  const { inPath, inBody } = placeFields(route, schema.shape);
  const known = Object.keys(schema.shape);
  const narrowed = Object.entries(route.fields ?? {});

  function inputOf({ params, query, body }: Incoming): Fields {
    let input: Fields = {};
    if (batchOf !== undefined) checkItems(route.items ?? "body", body);
    if (route.body !== undefined) input[route.body] = body;
    else if (inBody && body !== undefined) input = checkFields("", checkObject("body", body), known);
    Object.assign(input, query);
    for (const [param, field] of inPath) {
      setField(input, field, readParameter(schema.shape[field], params[param] as string, field));
    }
    for (const [field, narrower] of narrowed) if (narrower) checkShape(narrower, input[field], field);
    return input;
  }

  const run = (input: Fields) => methodsAt(db, part)[batchOf ?? name]?.(...argumentsOf(args, input)) as Promise<never>;
  const { serve, wrap } = route;
  if (serve) return (call) => serve(call, () => run(inputOf(call)), db.settings);
  if (!wrap && !missing) return (call) => run(inputOf(call));
  return async (call) => {
    const input = inputOf(call);
    const answer = await run(input);
    if (answer === undefined) throw new EbbdbError("not_found", `there is no ${missing?.(input)}`);
    return wrap ? { [wrap]: answer } : answer;
  };
}

/** Adds the routes of every operation. */
export function registerOperationRoutes(api: Api): void {
  for (const entry of OPERATIONS) {
    for (const route of [entry.operation.route].flat()) {
      api.route(definitionOf(entry, route), handlerOf(api.db, entry, route));
    }
  }
}
