// An entity's metadata, index rows and outgoing edges live on the shard of its ID.

import { z } from "zod";
import { show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { kindField, listOf } from "../input/fields.ts";
import { type InternalCalls, listing, lookup, section, write } from "../operations/operation.ts";
import { gatherByEntity, mergedByKey, onEveryShard, onShardOf, splitByShard } from "../operations/shards.ts";
import { checkBatch, kindsOf } from "./batches.ts";
import { readEntity } from "./entity-info.ts";
import type { EntityStore, LocalMembers } from "./entity-store.ts";
import {
  edge,
  edgeChoice,
  edgeInput,
  edgeName,
  entityInfo,
  entityInput,
  entityName,
  entityQuery,
  storedEntity,
} from "./types.ts";

/** The route to an entity, or to something below it. */
export function entityRoute(method: "GET" | "PUT" | "PATCH" | "DELETE", name: string, below = "") {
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
/** Escapes and spaces make a body longer than the metadata in it. */
const METADATA_BODY_BYTES = 16 * LIMITS.objectBytes;
const metadataBody = { body: "metadata", root: "metadata", objectAt: [], maxBytes: METADATA_BODY_BYTES };
const ignored = z
  .unknown()
  .transform(() => undefined)
  .optional();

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
    route: { ...entityRoute("PUT", "putEntity"), ...metadataBody },
    input: entityInput,
    shards: onShardOf(({ entity }) => entity),
  }),
  putEntities: write({
    summary: "Replace the metadata of many entities",
    description: "Stores up to 10,000, all or none. If an entity comes twice, the last wins.",
    batchOf: "put",
    route: { at: "POST /v1/entities", body: "entities", items: "entities", objectAt: ["metadata"] },
    input: z.object({ entities: listOf(entityInput) }),
    args: ["entities"],
    checkedByHand: "entities",
    run: (input, { entities }) => entities.putBatch(checkBatch("entities", input.entities)),
  }),
  update: write({
    summary: "Change some of an entity's metadata",
    description: "`metadata` is a JSON Merge Patch (RFC 7396): objects merge, null removes, and all else replaces.",
    route: { ...entityRoute("PATCH", "updateEntity"), ...metadataBody },
    input: entityInput,
    // A result that is too large is refused from what is stored.
    readsFirst: true,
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
    summary: "Add an edge, or replace its weight and metadata",
    route: { ...entityRoute("PUT", "putEdge", EDGE), objectAt: ["metadata"], maxBytes: METADATA_BODY_BYTES },
    input: edgeInput,
    args: ["...edge"],
    shards: onShardOf(({ entity }) => entity),
  }),
  putEdges: write({
    summary: "Add or replace many edges",
    description: "Stores up to 10,000, all or none. If an edge comes twice, the last wins.",
    batchOf: "putEdge",
    route: { at: "POST /v1/edges", body: "edges", items: "edges", objectAt: ["metadata"] },
    input: z.object({ edges: listOf(edgeInput) }),
    args: ["edges"],
    checkedByHand: "edges",
    run: ({ edges }, { entities }) => entities.putBatch(checkBatch("edges", edges)),
  }),
  deleteEdge: write({
    summary: "Remove an edge",
    route: { ...entityRoute("DELETE", "deleteEdge", EDGE), fields: { weight: null, metadata: null } },
    // An edge that was read can be passed as it is.
    input: edgeName.extend({ weight: ignored, metadata: ignored }),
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
  putBatch: {
    writes: true,
    async shards(shards, { of, items }) {
      const parts = [...splitByShard(shards, items, ({ entity }) => entity)].map(([shard, part]) => ({
        shard,
        batch: { of, items: part.items },
      }));
      // Each shard has its own quota of kinds, and by the time that one refused, the others would have stored theirs.
      if (parts.length > 1)
        await Promise.all(parts.map(({ shard, batch }) => shards.stores.entities.checkKinds(kindsOf(batch), shard)));
      return {
        position: (await shards.joinWrites(parts.map(({ shard, batch }) => shards.ask(shard, batch)))).position,
      };
    },
  },
  checkKinds: { shards: (shards, kinds, shard) => shards.ask(shard, kinds, shard) },
  pick: {
    shards: (shards, kind, entities, fields, mostBytes) =>
      gatherByEntity(shards, entities, (shard, some) => shards.ask(shard, kind, some, fields, mostBytes)),
  },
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
