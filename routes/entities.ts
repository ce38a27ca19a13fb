import { z } from "zod";
import { EbbdbError, show } from "../src/base/errors.ts";
import { LIMITS } from "../src/base/limits.ts";
import type { Metadata } from "../src/entities/types.ts";
import type { Api } from "./app.ts";
import { eventPageShape } from "./events.ts";
import { afterQuery, nextField, pageQuery, timeParam, writeAnswer } from "./fields.ts";

const ENTITY = "/v1/entities/{kind}/{id}";
const EDGE = `${ENTITY}/edges/{type}/{targetKind}/{target}` as const;
const READ = { tag: "Entities", scope: "read", method: "get" } as const;
const WRITE = { tag: "Entities", scope: "write", answer: writeAnswer } as const;

const metadataShape = z.record(z.string(), z.unknown()).describe("A JSON object of up to 64 KiB and 32 levels.");
const entityShape = z.object({ kind: z.string(), entity: z.string(), metadata: metadataShape });

const edgePageShape = z
  .object({
    edges: z.array(
      z.object({
        kind: z.string(),
        entity: z.string(),
        type: z.string(),
        targetKind: z.string(),
        target: z.string(),
        weight: z.number(),
      }),
    ),
    next: nextField,
  })
  .meta({ id: "EdgePage" });

const grain = z.enum(["hour", "day"]);

const pastQuery = {
  signal: z.string().optional().describe("Defaults to every signal."),
  from: timeParam.describe("Inclusive. RFC 3339, or epoch milliseconds."),
  to: timeParam.describe("Exclusive. RFC 3339, or epoch milliseconds."),
  ...pageQuery,
};

function registerMetadataRoutes(api: Api): void {
  const { entities } = api.db;

  api.route(
    {
      ...READ,
      path: ENTITY,
      name: "getEntity",
      summary: "Read an entity's metadata and every measure",
      description: "Answers 404 if it has no metadata, event or outgoing edge.",
      query: { at: timeParam, ...afterQuery },
      answer: entityShape.extend({ at: z.string(), measures: z.record(z.string(), z.number()) }),
    },
    async ({ params: { kind, id }, query }) => {
      const entity = await entities.get({ kind, entity: id, ...query });
      if (entity === undefined) throw new EbbdbError("not_found", `there is no ${kind} ${show(id)}`);
      return entity;
    },
  );

  api.route(
    {
      ...WRITE,
      method: "put",
      path: ENTITY,
      name: "putEntity",
      summary: "Replace an entity's metadata",
      uncheckedBody: metadataShape,
      root: "metadata",
      objectAt: [],
      // Escapes and spaces make a body longer than the metadata in it.
      maxBytes: 16 * LIMITS.objectBytes,
    },
    ({ params, body }) => entities.put({ kind: params.kind, entity: params.id, metadata: body as Metadata }),
  );

  api.route(
    {
      ...WRITE,
      method: "delete",
      path: ENTITY,
      name: "deleteEntity",
      summary: "Remove an entity from every answer",
      description: "Its metadata, measures, history and events go, and the edges from and to it.",
    },
    ({ params }) => entities.delete({ kind: params.kind, entity: params.id }),
  );

  api.route(
    {
      ...READ,
      path: "/v1/entities/{kind}",
      name: "listEntities",
      summary: "Page through the entities of a kind that have metadata",
      query: pageQuery,
      answer: z.object({ entities: z.array(entityShape), next: nextField }),
    },
    ({ params, query }) => entities.list({ kind: params.kind, ...query }),
  );
}

function registerEdgeRoutes(api: Api): void {
  const { entities } = api.db;

  api.route(
    {
      ...WRITE,
      method: "put",
      path: EDGE,
      name: "putEdge",
      summary: "Add an edge, or replace its weight",
      body: z.strictObject({ weight: z.number().optional().describe("Defaults to 1.") }).optional(),
      maxBytes: 1024,
    },
    ({ params: { id, ...edge }, body }) => entities.putEdge({ entity: id, ...edge, weight: body?.weight }),
  );

  api.route(
    { ...WRITE, method: "delete", path: EDGE, name: "deleteEdge", summary: "Remove an edge" },
    ({ params: { id, ...edge } }) => entities.deleteEdge({ entity: id, ...edge }),
  );

  api.route(
    {
      ...READ,
      path: `${ENTITY}/edges`,
      name: "getEdges",
      summary: "Page through the edges from an entity",
      query: { type: z.string().optional().describe("Defaults to every type."), ...pageQuery },
      answer: edgePageShape,
    },
    ({ params, query }) => entities.edges({ kind: params.kind, entity: params.id, ...query }),
  );

  api.route(
    {
      ...READ,
      path: "/v1/edges/{kind}",
      name: "listEdges",
      summary: "Page through the edges from every entity of a kind",
      query: pageQuery,
      answer: edgePageShape,
    },
    ({ params, query }) => entities.edges({ kind: params.kind, ...query }),
  );
}

function registerPastRoutes(api: Api): void {
  const bucket = z.object({ signal: z.string(), time: z.string(), count: z.int(), sum: z.number() });

  api.route(
    {
      ...READ,
      path: `${ENTITY}/history`,
      name: "getHistory",
      summary: "Read an entity's hourly or daily rollups",
      query: { grain: grain.optional().describe("Defaults to `hour`."), ...pastQuery },
      answer: z.object({ grain, buckets: z.array(bucket), next: nextField }),
    },
    ({ params, query }) => api.db.history({ kind: params.kind, entity: params.id, ...query }),
  );

  api.route(
    {
      ...READ,
      path: `${ENTITY}/events`,
      name: "getEvents",
      summary: "Read an entity's raw events",
      query: pastQuery,
      answer: eventPageShape,
    },
    ({ params, query }) => api.db.events({ kind: params.kind, entity: params.id, ...query }),
  );
}

/** Adds the routes for metadata, edges, and an entity's past. */
export function registerEntityRoutes(api: Api): void {
  registerMetadataRoutes(api);
  registerEdgeRoutes(api);
  registerPastRoutes(api);
}
