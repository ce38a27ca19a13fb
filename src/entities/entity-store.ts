import type { Core } from "../../wasm/core.ts";
import { fromUtf8, utf8 } from "../base/bytes.ts";
import { invalid } from "../base/errors.ts";
import { NameQuota } from "../engine/name-quota.ts";
import type { EngineContext } from "../engine/projection.ts";
import type { WriteResult } from "../input/fields.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import { SavedPosition } from "../store/saved-position.ts";
import type { StoreWrite } from "../store/store.ts";
import { EVERY_KEY } from "../store/store.ts";
import { EdgeTable } from "./edge-table.ts";
import { indexedEntity, indexRanges } from "./field-index.ts";
import { type FieldTest, matcher } from "./filter.ts";
import { namespaceOf } from "./keys.ts";
import { type FieldValue, fieldValues, type Metadata } from "./metadata.ts";
import { MetadataTable } from "./metadata-table.ts";
import { ROWS_PER_TURN, scanRanges } from "./ranges.ts";
import { Action, describeEntityRecord, encodeBody } from "./records.ts";
import type { EntitySettings } from "./settings.ts";
import type { Edge, EdgeClass, EntityCacheStats, StoredEntity } from "./types.ts";

/** The kinds that have had metadata or an edge, as keys. */
const KINDS = "entity-kinds";
/** Each kind has a cache and metrics, so their number needs a bound. */
const MAX_KINDS = 256;
const MAX_UNSWEPT_ENTITIES = 10_000;

/** Hears of each change once it is in the store. It must not throw, or read the store. */
export interface EntityObserver {
  metadataChanged(kind: string, entity: string, metadata: Metadata): void;
  /** An edge was put or deleted. */
  edgeChanged(edge: EdgeClass & { entity: string }): void;
  entityDeleted(kind: string, entity: string): void;
}

/** The members of the store that only code on the same engine can use. */
export type LocalMembers = "stats" | "observer" | "edgeTable";

/** Metadata and edges on one engine. A read of an unknown kind does not reach the store, which would count it. */
export class EntityStore {
  observer: EntityObserver | undefined;
  readonly edgeTable: EdgeTable;
  readonly #context: EngineContext;
  readonly #core: Core;
  readonly #cacheBytes: number;
  readonly #position: SavedPosition;
  readonly #tables = new Map<string, MetadataTable>();
  readonly #kindQuota = new NameQuota(MAX_KINDS, (kind) => this.#tables.has(kind));

  constructor(context: EngineContext, core: Core, settings: EntitySettings) {
    this.#context = context;
    this.#core = core;
    this.#cacheBytes = settings.entityCacheBytes;
    this.#position = new SavedPosition(context.store, "entities");
    const edges = new EdgeTable(context.store, core);
    this.edgeTable = edges;
    for (const { key } of context.store.scanPrefix(KINDS, EVERY_KEY, { limit: Number.MAX_SAFE_INTEGER })) {
      this.#tables.set(fromUtf8(key), this.#tableOf(fromUtf8(key)));
    }
    context.register({
      types: [RecordType.entity, RecordType.relationship],
      apply: (record) => this.#apply(record),
      work: () => edges.sweep(),
      get behind() {
        return edges.unswept > MAX_UNSWEPT_ENTITIES;
      },
    });
  }

  async put(entity: StoredEntity): Promise<WriteResult> {
    this.#checkRoom("kind", entity.kind);
    return this.#write(RecordType.entity, Action.put, entity);
  }

  delete(name: Omit<StoredEntity, "metadata">): Promise<WriteResult> {
    return this.#write(RecordType.entity, Action.delete, name);
  }

  async putEdge(edge: Edge): Promise<WriteResult> {
    this.#checkRoom("kind", edge.kind);
    this.#checkRoom("targetKind", edge.targetKind);
    return this.#write(RecordType.relationship, Action.put, edge);
  }

  deleteEdge(edge: Omit<Edge, "weight">): Promise<WriteResult> {
    return this.#write(RecordType.relationship, Action.delete, edge);
  }

  /** A copy of an entity's metadata, or null if it has none. */
  async metadata(kind: string, entity: string): Promise<Metadata | null> {
    return structuredClone(this.#tables.get(kind)?.read(entity) ?? null);
  }

  /** For each entity: null if it fails a test, or else the values that it has in each of `fields`. */
  select(
    kind: string,
    entities: readonly string[],
    tests: readonly FieldTest[],
    fields: readonly string[],
  ): Promise<(FieldValue[][] | null)[]> {
    const table = this.#tables.get(kind);
    const matchers = tests.map(matcher);
    return this.#inTurns(entities, (entity) => {
      const metadata = table?.read(entity) ?? null;
      return matchers.every((matches) => matches(metadata)) ? fields.map((name) => fieldValues(metadata, name)) : null;
    });
  }

  /** For each entity, the first `limit` targets of its edges. */
  async targets(edges: EdgeClass, entities: readonly string[], limit: number): Promise<string[][]> {
    if (!this.#tables.has(edges.kind)) return entities.map(() => []);
    return this.#inTurns(entities, (entity) => this.edgeTable.targets(edges, entity, limit));
  }

  /** The weight of the entity's edge to each target, or null where there is none. */
  async weights(edges: EdgeClass, entity: string, targets: readonly string[]): Promise<(number | null)[]> {
    if (!this.#tables.has(edges.kind)) return targets.map(() => null);
    return this.#inTurns(targets, this.edgeTable.weights(edges, entity, targets.length));
  }

  /** The kinds that have had metadata, or an edge from or to them. */
  async kinds(): Promise<string[]> {
    return [...this.#tables.keys()].sort();
  }

  async list({ kind, ...request }: { kind: string } & SliceRequest): Promise<Slice<StoredEntity>> {
    const table = this.#tables.get(kind);
    if (table === undefined) return { entries: [], more: false };
    const ranges = [{ prefix: EVERY_KEY }];
    return scanRanges(this.#context, namespaceOf.metadata(kind), ranges, request, (row) => table.decode(row));
  }

  /** Outgoing edges: of a kind, of one `entity` of it, of one `type` of that entity's, to one `targetKind` of those. */
  async edges(request: { kind: string } & Partial<Edge> & SliceRequest): Promise<Slice<Edge>> {
    const { kind, entity, type, targetKind } = request;
    if (type !== undefined && entity === undefined) throw invalid("type", 'needs "entity"');
    if (!this.#tables.has(kind)) return { entries: [], more: false };
    const prefix = entity === undefined ? EVERY_KEY : this.edgeTable.prefix("source", entity, type, targetKind);
    return scanRanges(this.#context, namespaceOf.edges(kind), [{ prefix }], request, (row) =>
      this.edgeTable.live("source", kind, row),
    );
  }

  /** The entities that have an edge to one of `targets`, once for each such edge. */
  async sources(edges: EdgeClass, targets: readonly string[], request: SliceRequest): Promise<Slice<string>> {
    const { kind, type, targetKind } = edges;
    if (!this.#tables.has(targetKind)) return { entries: [], more: false };
    const ranges = targets.map((target) => ({ prefix: this.edgeTable.prefix("target", target, type, kind) }));
    const namespace = namespaceOf.incomingEdges(targetKind);
    return scanRanges(this.#context, namespace, ranges, request, (row) => {
      return this.edgeTable.live("target", targetKind, row)?.entity;
    });
  }

  /** From the index: every entity that passes an indexable test, some more than once, and a few that do not. */
  async find(kind: string, test: FieldTest, request: SliceRequest): Promise<Slice<string>> {
    if (!this.#tables.has(kind)) return { entries: [], more: false };
    return scanRanges(this.#context, namespaceOf.index(kind), indexRanges(test), request, (row) =>
      indexedEntity(this.#core, row),
    );
  }

  /** The figures of each kind. */
  stats(): Record<string, EntityCacheStats> {
    return Object.fromEntries(Array.from(this.#tables, ([kind, table]) => [kind, table.stats()]));
  }

  #apply(record: LogRecord): void {
    const { seqno } = record;
    if (seqno <= this.#position.seqno) return;
    const change = describeEntityRecord(record);
    if (change.type === "entity") {
      const { kind, entity, metadata } = change.entity;
      this.#commit(seqno, this.#tableOf(kind).replace(entity, metadata), [kind]);
      this.observer?.metadataChanged(kind, entity, metadata);
    } else if (change.type === "edge") {
      this.#commit(seqno, this.edgeTable.put(change.edge, seqno), [change.edge.kind, change.edge.targetKind]);
      this.observer?.edgeChanged(change.edge);
    } else if (change.type === "edgeDeleted") {
      const isKnown = this.#tables.has(change.edge.kind) && this.#tables.has(change.edge.targetKind);
      this.#commit(seqno, isKnown ? this.edgeTable.delete(change.edge) : []);
      this.observer?.edgeChanged(change.edge);
    } else if (change.type === "entityDeleted") {
      this.#erase(seqno, change.entity.kind, change.entity.entity);
      this.observer?.entityDeleted(change.entity.kind, change.entity.entity);
    }
  }

  #erase(seqno: number, kind: string, entity: string): void {
    const table = this.#tables.get(kind);
    const writes = table?.replace(entity, null) ?? [];
    const tombstone = table && this.edgeTable.tombstone(kind, entity, seqno);
    this.#commit(seqno, tombstone === undefined ? writes : [...writes, tombstone]);
    if (tombstone === undefined) return;
    this.edgeTable.bury(kind, entity, seqno);
    this.#context.wake();
  }

  #commit(seqno: number, writes: StoreWrite[], kinds: readonly string[] = []): void {
    const newKinds = kinds.filter((kind) => !this.#tables.has(kind));
    for (const kind of newKinds) writes.push({ op: "put", namespace: KINDS, key: utf8(kind), value: Uint8Array.of(1) });
    this.#position.commit(seqno, writes);
    for (const kind of newKinds) this.#tables.set(kind, this.#tableOf(kind));
  }

  #tableOf(kind: string): MetadataTable {
    return this.#tables.get(kind) ?? new MetadataTable(this.#context.store, this.#core, kind, this.#cacheBytes);
  }

  #checkRoom(field: string, kind: string): void {
    if (!this.#kindQuota.reserve([kind], this.#tables.size)) {
      throw invalid(field, `the database already has ${MAX_KINDS} kinds; use one of those`);
    }
  }

  async #write(type: RecordType, operation: Action, subject: object): Promise<WriteResult> {
    const { position } = await this.#context.write(type, encodeBody(operation, subject));
    return { position };
  }

  async #inTurns<Value>(entities: readonly string[], read: (entity: string) => Value): Promise<Value[]> {
    const values: Value[] = [];
    for (const entity of entities) {
      if (values.length > 0 && values.length % ROWS_PER_TURN === 0) await this.#context.clock.yield();
      values.push(read(entity));
    }
    return values;
  }
}
