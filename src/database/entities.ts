import { z } from "zod";
import { invalid } from "../base/errors.ts";
import { formatTime, settleAt } from "../base/time.ts";
import { checkMetadata } from "../entities/metadata.ts";
import type { Scan, ScanRequest } from "../entities/service.ts";
import type {
  Edge,
  EdgeName,
  EdgePage,
  EdgeQuery,
  EntityInfo,
  EntityListQuery,
  EntityName,
  EntityPage,
  EntityQuery,
  Metadata,
} from "../entities/types.ts";
import { checkFields, checkId, checkKind, checkLimit, checkName, checkWeight } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import type { SignalInfo, WriteResult } from "../signals/types.ts";
import type { Backend } from "./backend.ts";

const DEFAULT_LIMIT = 100;
const WINDOWS = ["1h", "24h", "7d", "30d"];
const NAME_FIELDS = new Set(["kind", "entity"]);
const GET_FIELDS = new Set([...NAME_FIELDS, "at", "after"]);
const PUT_FIELDS = new Set([...NAME_FIELDS, "metadata"]);
const EDGE_FIELDS = new Set([...NAME_FIELDS, "type", "targetKind", "target", "weight"]);
const LIST_FIELDS = new Set(["kind", "limit", "cursor", "after"]);
const EDGE_LIST_FIELDS = new Set([...LIST_FIELDS, "entity", "type"]);

/** Every measure of a signal, but for scores that are still being backfilled. */
function measuresOfSignal({ name, halfLives, backfill }: SignalInfo): string[] {
  const pending = backfill?.state === "running" ? backfill.halfLives : [];
  return [
    ...halfLives.filter((halfLife) => !pending.includes(halfLife)).map((halfLife) => `${name}.score.${halfLife}`),
    ...[...WINDOWS, "all"].flatMap((window) => [`${name}.count.${window}`, `${name}.sum.${window}`]),
    ...WINDOWS.map((window) => `${name}.velocity.${window}`),
  ];
}

function checkEdgeName(edge: EdgeName): Omit<Edge, "weight"> {
  checkFields(edge, EDGE_FIELDS);
  return {
    kind: checkKind(edge.kind),
    entity: checkId("entity", edge.entity),
    type: checkName("type", edge.type),
    targetKind: checkKind(edge.targetKind, "targetKind"),
    target: checkId("target", edge.target),
  };
}

/** Metadata and edges: `db.entities`. */
export class Entities {
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** An entity's metadata and every measure, or undefined if it has no metadata, event or outgoing edge. */
  async get(query: EntityQuery): Promise<EntityInfo | undefined> {
    checkFields(query, GET_FIELDS);
    const [kind, entity] = [checkKind(query.kind), checkId("entity", query.entity)];
    const { signals, entities } = this.#backend;
    await this.#backend.beforeRead(query.after);
    const schema = await signals.signals();
    const names = schema.flatMap(measuresOfSignal);
    // A signal that the kind has never had is 0 throughout, and its newest event has no say in `at`.
    const involved = schema.filter(({ kinds }) => kinds.includes(kind)).flatMap(measuresOfSignal);
    const newestMs = await signals.prepare(involved, "entity");
    const atMs = settleAt(query.at, this.#backend.now(), newestMs);
    const [values, stored] = await Promise.all([
      signals.values(kind, [entity], involved, atMs),
      entities.get(kind, entity),
    ]);
    const measures: Record<string, number> = Object.fromEntries(names.map((name) => [name, 0]));
    for (const [index, name] of involved.entries()) measures[name] = values[index]?.[0] ?? 0;
    const exists =
      stored !== null ||
      values.some(([value]) => value !== 0) ||
      (await entities.edges({ kind, entity, limit: 1 })).entries.length > 0;
    return exists ? { kind, entity, metadata: stored?.metadata ?? {}, at: formatTime(atMs), measures } : undefined;
  }

  /**
   * Replaces an entity's metadata.
   *
   * @example await db.entities.put({ entity: "post-1", metadata: { creator: "ada", tags: ["jazz"] } });
   */
  async put(entity: EntityName & { metadata: Metadata }): Promise<WriteResult> {
    checkFields(entity, PUT_FIELDS);
    const [kind, id] = [checkKind(entity.kind), checkId("entity", entity.entity)];
    return this.#backend.entities.put({ kind, entity: id, metadata: checkMetadata(entity.metadata) });
  }

  /** Removes an entity from every answer: its metadata, measures, history and events, and the edges from and to it. */
  async delete(entity: EntityName): Promise<WriteResult> {
    checkFields(entity, NAME_FIELDS);
    return this.#backend.entities.delete(checkKind(entity.kind), checkId("entity", entity.entity));
  }

  /**
   * Adds an edge, or replaces its weight, which defaults to 1.
   *
   * @example await db.entities.putEdge({ kind: "user", entity: 7, type: "follows", targetKind: "creator", target: 3 });
   */
  async putEdge(edge: EdgeName & { weight?: number | undefined }): Promise<WriteResult> {
    return this.#backend.entities.putEdge({ ...checkEdgeName(edge), weight: checkWeight("weight", edge.weight) });
  }

  /** Removes an edge, if it is there. */
  async deleteEdge(edge: EdgeName): Promise<WriteResult> {
    return this.#backend.entities.deleteEdge(checkEdgeName(edge));
  }

  /** A page of the edges from one entity, or from every entity of a kind. */
  async edges(query: EdgeQuery = {}): Promise<EdgePage> {
    checkFields(query, EDGE_LIST_FIELDS);
    const kind = checkKind(query.kind);
    const entity = query.entity === undefined ? undefined : checkId("entity", query.entity);
    const type = query.type === undefined ? undefined : checkName("type", query.type);
    if (type !== undefined && entity === undefined) throw invalid("type", 'needs "entity"');
    const [edges, next] = await this.#page(`edges ${kind} ${type ?? ""} ${entity ?? ""}`, query, (request) =>
      this.#backend.entities.edges({ ...request, kind, entity, type }),
    );
    return { edges, next };
  }

  /** A page of the entities of a kind that have metadata: numeric IDs in order, then the others in byte order. */
  async list(query: EntityListQuery = {}): Promise<EntityPage> {
    checkFields(query, LIST_FIELDS);
    const kind = checkKind(query.kind);
    const [entities, next] = await this.#page(`entities ${kind}`, query, (request) =>
      this.#backend.entities.list(kind, request),
    );
    return { entities, next };
  }

  async #page<Value>(
    listing: string,
    query: EntityListQuery,
    scan: (request: ScanRequest) => Promise<Scan<Value>>,
  ): Promise<[values: Value[], next: string | null]> {
    const limit = checkLimit(query.limit, DEFAULT_LIMIT);
    const afterKey =
      query.cursor === undefined
        ? undefined
        : decodeCursor(z.tuple([z.literal(listing), z.string().regex(/^(?:[0-9a-f]{2})+$/)]), query.cursor)[1];
    await this.#backend.beforeRead(query.after);
    const { entries, more } = await scan({ limit, afterKey });
    return [entries.map(({ value }) => value), more ? encodeCursor([listing, entries.at(-1)?.key]) : null];
  }
}
