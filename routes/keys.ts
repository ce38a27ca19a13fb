import { z } from "zod";
import { keyDefinition } from "../src/access/definition.ts";
import { SCOPES } from "../src/access/service.ts";
import type { Api } from "./app.ts";
import { afterQuery, positionField } from "./fields.ts";

const keyShape = z
  .object({
    id: z.string(),
    name: z.string(),
    scopes: z.array(z.enum(SCOPES)),
    requestsPerSecond: z.number(),
    created: z.string(),
    revoked: z.string().nullable(),
  })
  .meta({ id: "Key" });

/** Adds the routes that manage API keys. */
export function registerKeyRoutes(api: Api): void {
  const { keys } = api.db;
  const common = { tag: "Keys", scope: "admin" } as const;

  api.route(
    {
      ...common,
      method: "post",
      path: "/v1/admin/keys",
      name: "createKey",
      summary: "Create an API key",
      description: "Once a key exists, every request needs one.",
      body: keyDefinition,
      maxBytes: 64 * 1024,
      answer: keyShape.extend({ key: z.string().describe("Shown only here."), position: positionField }),
      status: 201,
    },
    ({ body }) => keys.create(body),
  );

  api.route(
    {
      ...common,
      method: "get",
      path: "/v1/admin/keys",
      name: "listKeys",
      summary: "List the API keys",
      query: afterQuery,
      answer: z.object({ keys: z.array(keyShape) }),
    },
    async ({ query }) => ({ keys: await keys.list(query) }),
  );

  api.route(
    {
      ...common,
      method: "delete",
      path: "/v1/admin/keys/{id}",
      name: "revokeKey",
      summary: "Revoke an API key",
      answer: keyShape.extend({ position: positionField }),
    },
    ({ params }) => keys.revoke(params.id),
  );
}
