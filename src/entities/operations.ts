// An entity's metadata, index rows and outgoing edges live on the shard of its ID.

import { z } from "zod";
import { show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { kindField, weightField } from "../input/fields.ts";
import { type InternalCalls, listing, lookup, section, write } from "../operations/operation.ts";
import { gatherByEntity, mergedByKey, onEveryShard, onShardOf } from "../operations/shards.ts";
import { readEntity } from "./entity-info.ts";
import type { EntityStore, LocalMembers } from "./entity-store.ts";
import { metadataField } from "./metadata.ts";
import { edge, edgeChoice, edgeName, entityInfo, entityName, entityQuery, storedEntity } from "./types.ts";

/** The route to an entity, or to something below it. */
export function entityRoute(method: "GET" | "PUT" | "DELETE", name: string, below = "") {
  // Callers pass a write what they have read, which may hold more fields than it takes.
  const dropsUnknown = method !== "GET";
  return {
    at: `${method} /v1/entities/{kind}/{id}${below}` as const,
    name,
    pathFields: { id: "entity" },
    dropsUnknown,
  };
}

const EDGE = "/edges/{type}/{targetKind}/{target}";

/** `db.entities`: metadata and edges. */
export const entityOperations = section("Entities", {
  get: lookup({
    summary: "Read an entity's metadata and every measure",
    description: "It is missing if it has no metadata, event or outgoing edge.",
    route: entityRoute("GET", "getEntity"),
    input: entityQuery,
    output: entityInfo,
    missing: ({ kind, entity }) => `${kind} ${show(entity)}`,
    run: readEntity,
  }),
  put: write({
    summary: "Replace an entity's metadata",
    route: {
      ...entityRoute("PUT", "putEntity"),
      body: "metadata",
      root: "metadata",
      objectAt: [],
      // Escapes and spaces make a body longer than the metadata in it.
      maxBytes: 16 * LIMITS.objectBytes,
    },
    input: entityName.extend({ metadata: metadataField }),
    shards: onShardOf(({ entity }) => entity),
  }),
  delete: write({
    summary: "Remove an entity from every answer",
    description: "Its metadata, measures, history and events go, and the edges from and to it.",
    route: entityRoute("DELETE", "deleteEntity"),
    input: entityName,
    // Any shard may hold edges to the entity.
    shards: async ({ all, ask, joinWrites }, name) => ({
      position: (await joinWrites(all.map((shard) => ask(shard, name)))).position,
    }),
  }),
  list: listing("entities", storedEntity, {
    summary: "Page through the entities of a kind that have metadata",
    description: "Numeric IDs come in order, then the others in byte order.",
    route: { at: "GET /v1/entities/{kind}", name: "listEntities" },
    input: { kind: kindField },
    cursorName: ({ kind }) => `entities ${kind}`,
    shards: mergedByKey,
  }),
  putEdge: write({
    summary: "Add an edge, or replace its weight",
    route: { ...entityRoute("PUT", "putEdge", EDGE), maxBytes: 1024 },
    input: edgeName.extend({ weight: weightField.default(1) }),
    args: ["...edge"],
    shards: onShardOf(({ entity }) => entity),
  }),
  deleteEdge: write({
    summary: "Remove an edge",
    route: { ...entityRoute("DELETE", "deleteEdge", EDGE), fields: { weight: null } },
    // The weight is ignored, so that an edge that was read can be passed as it is.
    input: edgeName.extend({
      weight: z
        .unknown()
        .transform(() => undefined)
        .optional(),
    }),
    args: ["...edge"],
    shards: onShardOf(({ entity }) => entity),
  }),
  edges: listing("edges", edge, {
    summary: "Page through the edges from an entity",
    route: [
      entityRoute("GET", "getEdges", "/edges"),
      {
        at: "GET /v1/edges/{kind}",
        name: "listEdges",
        summary: "Page through the edges from every entity of a kind",
        fields: { entity: null, type: null },
      },
    ],
    input: edgeChoice,
    id: "EdgePage",
    cursorName: ({ kind, type = "", entity = "" }) => `edges ${kind} ${type} ${entity}`,
    shards: (shards, request) =>
      request.entity === undefined ? mergedByKey(shards, request) : shards.ask(shards.shardOf(request.entity), request),
  }),
});

/** The entity store's other methods. */
export const entityCalls: InternalCalls<Omit<EntityStore, LocalMembers>, typeof entityOperations> = {
  metadata: { shards: onShardOf((_kind, entity) => entity) },
  weights: { shards: onShardOf((_edges, entity, _targets) => entity) },
  select: {
    shards: (shards, kind, entities, tests, fields) =>
      gatherByEntity(shards, entities, (shard, some) => shards.ask(shard, kind, some, tests, fields)),
  },
  targets: {
    shards: (shards, edges, entities, limit) =>
      gatherByEntity(shards, entities, (shard, some) => shards.ask(shard, edges, some, limit)),
  },
  kinds: { shards: onEveryShard((kinds) => [...new Set(kinds.flat())].sort()) },
  sources: { shards: mergedByKey },
  find: { shards: mergedByKey },
};
