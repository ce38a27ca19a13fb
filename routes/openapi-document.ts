import { OpenAPIHono, type RouteConfig } from "@hono/zod-openapi";
import { z } from "zod";
import { VERSION } from "../src/base/version.ts";
import { type RouteDefinition, successes } from "./definition.ts";
import { problemShape } from "./problem.ts";

function describeBody({ body, uncheckedBody, lines }: RouteDefinition): NonNullable<RouteConfig["request"]>["body"] {
  const schema = body ?? uncheckedBody;
  if (schema === undefined) return undefined;
  const asLines = { "application/x-ndjson": { schema: z.string().describe("One JSON object on each line.") } };
  return {
    required: !schema.safeParse(undefined).success,
    content: { "application/json": { schema }, ...(lines ? asLines : {}) },
  };
}

function describeRoute(definition: RouteDefinition): RouteConfig {
  const { method, path, name, tag, summary, description, scope, query = {} } = definition;
  const params = Array.from(path.matchAll(/\{(\w+)\}/g), ([, param]) => [param, z.string()]);
  const content = { [definition.answerType ?? "application/json"]: { schema: definition.answer } };
  const access = scope === "public" ? "Needs no key." : `Needs the \`${scope}\` scope.`;
  return {
    method,
    path,
    operationId: name,
    tags: [tag],
    summary,
    description: description === undefined ? access : `${description} ${access}`,
    security: scope === "public" ? [] : [{ apiKey: [scope] }],
    request: { params: z.object(Object.fromEntries(params)), query: z.object(query), body: describeBody(definition) },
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
  const tags = new Set(definitions.map(({ tag }) => tag));
  // The health routes are added early, and belong at the end of a reference.
  if (tags.delete("Operations")) tags.add("Operations");
  const app = new OpenAPIHono();
  app.openAPIRegistry.registerComponent("securitySchemes", "apiKey", { type: "http", scheme: "bearer" });
  for (const definition of definitions) app.openAPIRegistry.registerPath(describeRoute(definition));
  return app.getOpenAPI31Document({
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
}
