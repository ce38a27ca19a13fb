import type { Id, Page, Time } from "../signals/types.ts";

/** What you store about an entity: a JSON object of up to 64 KiB and 32 levels. */
export type Metadata = Record<string, unknown>;

/** A value that a filter can test. */
export type FieldValue = string | number | boolean;

/** A test of one metadata field. Where the field holds an array, one element must pass every test but `notIn`. */
export interface Condition {
  in?: readonly FieldValue[] | undefined;
  /** Passes if the field holds none of these, also if it is missing. */
  notIn?: readonly FieldValue[] | undefined;
  gt?: string | number | undefined;
  gte?: string | number | undefined;
  lt?: string | number | undefined;
  lte?: string | number | undefined;
  /** Whether the field holds a string, a number or a boolean. */
  exists?: boolean | undefined;
}

/**
 * Tests of metadata, which must all pass. A dot in a name reaches into an object.
 *
 * @example { category: "shoes", price: { lt: 50 }, "seller.country": { in: ["DE", "FR"] } }
 */
export type Filter = Readonly<Record<string, FieldValue | Condition>>;

/** Names an entity. */
export interface EntityName {
  /** Defaults to `item`. */
  kind?: string | undefined;
  entity: Id;
}

/** An entity and its metadata. `entities.put` takes it back as it is. */
export interface StoredEntity {
  kind: string;
  entity: string;
  metadata: Metadata;
}

/** Which entity to read, and when to evaluate its measures. */
export interface EntityQuery extends EntityName {
  /** Defaults to now. */
  at?: Time | undefined;
  /** The position of a write that the answer must include. */
  after?: string | undefined;
}

/** An entity's metadata, which is empty if it has none, and every measure of every signal. */
export interface EntityInfo extends StoredEntity {
  at: string;
  measures: Record<string, number>;
}

/** Which page of a kind's entities to read. */
export interface EntityListQuery {
  /** Defaults to `item`. */
  kind?: string | undefined;
  /** Defaults to 100. */
  limit?: number | undefined;
  cursor?: string | undefined;
  /** The position of a write that the answer must include. */
  after?: string | undefined;
}

/** A page of the entities that have metadata. */
export interface EntityPage extends Page {
  entities: StoredEntity[];
}

/** Names an edge, which runs from `entity` to `target`. */
export interface EdgeName extends EntityName {
  type: string;
  /** Defaults to `item`. */
  targetKind?: string | undefined;
  target: Id;
}

/** An edge as it is stored. `entities.putEdge` takes it back as it is. */
export interface Edge {
  kind: string;
  entity: string;
  type: string;
  targetKind: string;
  target: string;
  weight: number;
}

/** Which page of outgoing edges to read. */
export interface EdgeQuery extends EntityListQuery {
  /** Defaults to every entity of the kind. */
  entity?: Id | undefined;
  /** Only edges of this type. Needs `entity`. */
  type?: string | undefined;
}

/** A page of edges. */
export interface EdgePage extends Page {
  edges: Edge[];
}
