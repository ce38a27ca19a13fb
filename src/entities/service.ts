import type { WriteResult } from "../signals/types.ts";
import type { Condition, Edge, FieldValue, StoredEntity } from "./types.ts";

/** A checked test of one field. */
export interface FieldTest extends Condition {
  field: string;
}

/** Which part of an ordered listing to read. */
export interface ScanRequest {
  limit: number;
  /** The `key` of the last entry of the part before. */
  afterKey?: string | undefined;
}

/**
 * Part of a listing, in the order of `key`, which is hex and means the same on every shard. It may be shorter than
 * `limit`, but is never empty while `more` is true.
 *
 * To merge the parts of several shards: sort their entries by `key`, drop those past the lowest last key of any part
 * that has `more`, and cut to `limit`. The result has `more` if any part has, or if an entry was dropped.
 */
export interface Scan<Value> {
  entries: { key: string; value: Value }[];
  more: boolean;
}

/** The edges of one type from one kind to another. */
export interface EdgeClass {
  kind: string;
  type: string;
  targetKind: string;
}

/** Outgoing edges: of a kind, of one `entity` of it, of one `type` of that entity's, to one `targetKind` of those. */
export interface EdgeScanRequest extends ScanRequest {
  kind: string;
  entity?: string | undefined;
  type?: string | undefined;
  targetKind?: string | undefined;
}

/** The figures of one kind's metadata cache. Counts run from the start of the process. */
export interface EntityCacheStats {
  cacheBytes: number;
  cacheHits: number;
  cacheMisses: number;
}

/**
 * Metadata and edges, on one engine or across shards. Arguments and answers are plain data, and arguments are already
 * checked. An entity's metadata, index rows and outgoing edges live on the shard of its ID. Each method says how a
 * cluster serves it: **route** to the shard of the entity; **split** the entities by shard and put the answers back in
 * their order; or **merge** the answers of all shards, as {@link Scan} describes.
 */
export interface EntityService {
  /** Route. Replaces the metadata. */
  put(entity: StoredEntity): Promise<WriteResult>;
  /** Send to every shard, since any may hold edges to the entity, and join the positions. */
  delete(kind: string, entity: string): Promise<WriteResult>;
  /** Route by `edge.entity`. */
  putEdge(edge: Edge): Promise<WriteResult>;
  /** Route by `edge.entity`. */
  deleteEdge(edge: Omit<Edge, "weight">): Promise<WriteResult>;

  /** Route. The caller owns the answer, which is null if the entity has no metadata. */
  get(kind: string, entity: string): Promise<StoredEntity | null>;
  /** Split. For each entity: null if it fails a test, or else the values that it has in each of `fields`. */
  select(
    kind: string,
    entities: readonly string[],
    tests: readonly FieldTest[],
    fields: readonly string[],
  ): Promise<(FieldValue[][] | null)[]>;
  /** Split. For each entity, the first `limit` targets of its edges. */
  targets(edges: EdgeClass, entities: readonly string[], limit: number): Promise<string[][]>;
  /** Route. The weight of the entity's edge to each target, or null where there is none. */
  weights(edges: EdgeClass, entity: string, targets: readonly string[]): Promise<(number | null)[]>;

  /** The sorted union over all shards of the kinds that have had metadata, or an edge from or to them. */
  kinds(): Promise<string[]>;
  /** Merge. The entities that have metadata. */
  list(kind: string, request: ScanRequest): Promise<Scan<StoredEntity>>;
  /** Route if `request.entity` is given; otherwise merge. */
  edges(request: EdgeScanRequest): Promise<Scan<Edge>>;
  /** Merge. The entities that have an edge to one of `targets`, once for each such edge. */
  sources(edges: EdgeClass, targets: readonly string[], request: ScanRequest): Promise<Scan<string>>;
  /** Merge. From the index: every entity that passes an indexable test, some more than once, and a few that do not. */
  find(kind: string, test: FieldTest, request: ScanRequest): Promise<Scan<string>>;
}
