import { OpenAPIHono, type RouteConfig } from "@hono/zod-openapi";
import { type ZodType, z } from "zod";
import { VERSION } from "../src/base/version.ts";
import { splitRoute } from "../src/operations/route.ts";
import { type RouteDefinition, successes } from "./definition.ts";
import { problemShape } from "./problem.ts";
import { formOf } from "./query.ts";

/** The heading of the routes that name none: those about the server itself. */
const SERVER_TAG = "Operations";
const TEXT_FORMS: Record<string, string> = {
  json: "As JSON.",
  list: "As a JSON array, or comma-separated.",
  booleanOrList: "As `true`, a JSON array, or comma-separated.",
};

function describeQuery(query: Record<string, ZodType>): z.ZodObject {
  const described = Object.entries(query).map(([name, schema]) => {
    const form = TEXT_FORMS[formOf(schema)];
    if (form === undefined) return [name, schema];
    const { description = "" } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
    const text = z.string().describe(`${description} ${form}`.trim());
    return [name, schema instanceof z.ZodOptional ? text.optional() : text];
  });
  return z.object(Object.fromEntries(described));
}

function describeBody({ body, lines }: RouteDefinition): NonNullable<RouteConfig["request"]>["body"] {
  const schema = body?.();
  if (schema === undefined) return undefined;
  const asLines = { "application/x-ndjson": { schema: z.string().describe("One JSON object on each line.") } };
  return {
    required: !(schema instanceof z.ZodOptional),
    content: { "application/json": { schema }, ...(lines ? asLines : {}) },
  };
}

function describeRoute(definition: RouteDefinition): RouteConfig {
  const { name, tag = SERVER_TAG, summary, description, scope, query = {} } = definition;
  const { method, path } = splitRoute(definition);
  const params = Array.from(path.matchAll(/\{(\w+)\}/g), ([, param]) => [param, z.string()]);
  const content = { [definition.answerType ?? "application/json"]: { schema: definition.answer } };
  const access = scope === "public" ? "Needs no key." : `Needs the \`${scope}\` scope.`;
  return {
    method: method.toLowerCase() as RouteConfig["method"],
    path,
    operationId: name,
    tags: [tag],
    summary,
    description: description === undefined ? access : `${description} ${access}`,
    security: scope === "public" ? [] : [{ apiKey: [scope] }],
    request: {
      params: z.object(Object.fromEntries(params)),
      query: describeQuery(query),
      body: describeBody(definition),
    },
    responses: {
      ...Object.fromEntries(
        successes(definition).map(([status, meaning]) => [status, { description: meaning, content }]),
      ),
      default: {
        description: "A refusal or a failure.",
        content: { "application/problem+json": { schema: problemShape } },
      },
    },
  };
}

/** The OpenAPI document of some routes. */
export function describeApi(definitions: readonly RouteDefinition[]): object {
  const tags = new Set(definitions.map(({ tag = SERVER_TAG }) => tag));
  const app = new OpenAPIHono();
  app.openAPIRegistry.registerComponent("securitySchemes", "apiKey", { type: "http", scheme: "bearer" });
  for (const definition of definitions) app.openAPIRegistry.registerPath(describeRoute(definition));
  const document = app.getOpenAPI31Document({
    openapi: "3.1.0",
    info: {
      title: "ebbdb",
      version: VERSION,
      description: "What is hot now, and what is believed, from one durable log.",
      license: { name: "MIT" },
    },
    // Relative to the document, so that it stays right when the handler is mounted under a prefix.
    servers: [{ url: "." }],
    tags: Array.from(tags, (name) => ({ name })),
  });
  // Some answers share a strict schema with an input, but a later release may add fields to any answer.
  const dropStrictness = (key: string, value: unknown) =>
    key === "additionalProperties" && !value ? undefined : value;
  return JSON.parse(JSON.stringify(document), (key, value) =>
    key === "responses" ? JSON.parse(JSON.stringify(value, dropStrictness)) : value,
  );
}
