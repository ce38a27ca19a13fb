import type { Core } from "../../wasm/core.ts";
import { fromUtf8, utf8, utf8Length } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import type { Saved } from "../engine/checkpoint-record.ts";
import type { EngineContext, Projection } from "../engine/projection.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import { SavedPosition } from "../store/saved-position.ts";
import { EVERY_KEY, type RowWrite, type StoreWrite } from "../store/store.ts";
import { edgeWrite } from "./edge-rows.ts";
import { EdgeTable } from "./edge-table.ts";
import { IndexQueue } from "./index-queue.ts";
import { mergePatch } from "./merge-patch.ts";
import type { Metadata } from "./metadata.ts";
import { MetadataTable } from "./metadata-table.ts";
import { outcomeWrite, trimOutcomes } from "./patch-outcomes.ts";
import { describeEntityRecord, type Patch } from "./records.ts";
import type { EntitySettings } from "./settings.ts";
import type { Edge, EdgeClass, EdgeEnds, StoredEntity } from "./types.ts";
import { packWrites } from "./write-rows.ts";

/** The kinds that have had metadata or an edge, as keys. */
const KINDS = "entity-kinds";
const MAX_UNSWEPT_ENTITIES = 10_000;
/** Each may have 64 KiB of metadata to replace. */
const ENTITIES_PER_READ = 96;
/** A batch may change far more bytes of index keys than it holds. Past this many, it takes several commits. */
const MAX_COMMIT_KEY_BYTES = 32 << 20;

/** Hears of each change once it is in the store. It must not throw, or read the store. */
export interface EntityObserver {
  metadataChanged(kind: string, entity: string, metadata: Metadata): void;
  /** An edge was put or deleted. */
  edgeChanged(edge: EdgeClass & { entity: string }): void;
  entityDeleted(kind: string, entity: string): void;
}

/** What one commit holds besides the position. */
interface Commit {
  /** Whether to bypass the index queue if it is empty. */
  mayBypass: boolean;
  writes: StoreWrite[];
  /** Rows for the index queue. */
  queued: Uint8Array[];
  /** The kinds that must exist afterwards. */
  kinds: Set<string>;
}

const newCommit = (mayBypass = false): Commit => ({ mayBypass, writes: [], queued: [], kinds: new Set() });

/** The newest metadata of each entity, by kind. */
function lastOfEach(entities: readonly StoredEntity[]): Map<string, Map<string, Metadata>> {
  const kinds = new Map<string, Map<string, Metadata>>();
  for (const { kind, entity, metadata } of entities) {
    if (!kinds.get(kind)?.set(entity, metadata)) kinds.set(kind, new Map([[entity, metadata]]));
  }
  return kinds;
}

/** Applies the records of entities and edges to their tables. */
export class EntityProjection implements Projection {
  readonly types: readonly RecordType[] = [RecordType.entity, RecordType.relationship];
  /** One for each kind that has had metadata or an edge. */
  readonly tables = new Map<string, MetadataTable>();
  readonly edges: EdgeTable;
  readonly queue: IndexQueue;
  /** True while only some of the commits of a batch are made, which readers see only after a failure of the store. */
  isMidBatch = false;
  readonly #context: EngineContext;
  readonly #core: Core;
  readonly #cacheBytes: number;
  readonly #observer: () => EntityObserver | undefined;
  readonly #position: SavedPosition;

  constructor(
    context: EngineContext,
    core: Core,
    settings: EntitySettings,
    observer: () => EntityObserver | undefined,
  ) {
    const { store } = context;
    this.#context = context;
    this.#core = core;
    this.#cacheBytes = settings.entityCacheBytes;
    this.#observer = observer;
    this.#position = new SavedPosition(store, "entities");
    this.queue = new IndexQueue(store, settings.checkpointBytes);
    this.edges = new EdgeTable(store, core, this.queue);
    for (const { key } of store.scanPrefix(KINDS, EVERY_KEY, { limit: Number.MAX_SAFE_INTEGER })) {
      this.tables.set(fromUtf8(key), this.#tableOf(fromUtf8(key)));
    }
  }

  get behind(): boolean {
    return this.edges.unswept > MAX_UNSWEPT_ENTITIES || this.queue.behind;
  }

  /** Gives false for a patch that it refuses. */
  apply(record: LogRecord): boolean {
    const { seqno } = record;
    if (seqno <= this.#position.seqno) return true;
    const change = describeEntityRecord(record);
    if (change.type === "patch") return this.#patch(seqno, change.patch);
    if (change.type === "entity") this.#put(seqno, [change.entity]);
    else if (change.type === "entities") this.#put(seqno, change.entities);
    else if (change.type === "edge") this.#putEdges(seqno, [change.edge]);
    else if (change.type === "edges") this.#putEdges(seqno, change.edges);
    else if (change.type === "edgeDeleted") this.#deleteEdge(seqno, change.edge);
    else if (change.type === "entityDeleted") this.#erase(seqno, change.entity.kind, change.entity.entity);
    return true;
  }

  work(): boolean {
    if (this.queue.due) this.queue.step();
    return this.edges.sweep() || this.queue.due;
  }

  /** The queue is as durable as the tables. Emptying it here only bounds how long a write waits in it. */
  *save(): Generator<void, Saved> {
    for (const { mark } = this.queue; !this.queue.hasWritten(mark); yield) this.queue.step();
    while (trimOutcomes(this.#context.store, this.#context.log.firstSeqno)) yield;
    return { writes: [], commit() {} };
  }

  #put(seqno: number, entities: readonly StoredEntity[], commit = newCommit()): void {
    const kinds = lastOfEach(entities);
    let keyBytes = 0;
    for (const [kind, ofKind] of kinds) {
      const table = this.#tableOf(kind);
      const entries = [...ofKind];
      for (let from = 0; from < entries.length; from += ENTITIES_PER_READ) {
        if (keyBytes > MAX_COMMIT_KEY_BYTES) {
          // The position stays, so a retry or a replay takes the whole record again.
          this.#commit(this.#position.seqno, commit);
          this.isMidBatch = true;
          [commit, keyBytes] = [newCommit(), 0];
        }
        commit.kinds.add(kind);
        for (const row of packWrites(table.replace(entries.slice(from, from + ENTITIES_PER_READ), commit.writes))) {
          commit.queued.push(row);
          keyBytes += row.length;
        }
      }
    }
    this.#commit(seqno, commit);
    this.isMidBatch = false;
    const observer = this.#observer();
    if (observer === undefined) return;
    for (const [kind, ofKind] of kinds) {
      for (const [entity, metadata] of ofKind) observer.metadataChanged(kind, entity, metadata);
    }
  }

  #patch(seqno: number, { kind, entity, patch, expected }: Patch): boolean {
    const metadata = mergePatch(this.tables.get(kind)?.read(entity), patch);
    const json = JSON.stringify(metadata);
    const fits = utf8Length(json) <= LIMITS.objectBytes;
    const commit = newCommit();
    if (!fits || json !== JSON.stringify(expected)) commit.writes.push(outcomeWrite(seqno, fits ? metadata : null));
    this.#put(seqno, fits ? [{ kind, entity, metadata }] : [], commit);
    return fits;
  }

  #putEdges(seqno: number, edges: readonly Edge[]): void {
    const commit = newCommit(edges.length === 1);
    const incoming: RowWrite[] = [];
    for (const edge of edges) {
      commit.writes.push(edgeWrite(this.#core, "source", edge, seqno));
      incoming.push(edgeWrite(this.#core, "target", edge, seqno));
      commit.kinds.add(edge.kind).add(edge.targetKind);
    }
    commit.queued = packWrites(incoming);
    this.#commit(seqno, commit);
    for (const edge of edges) this.#observer()?.edgeChanged(edge);
  }

  #deleteEdge(seqno: number, edge: EdgeEnds): void {
    const commit = newCommit(true);
    if (this.tables.has(edge.kind) && this.tables.has(edge.targetKind)) {
      commit.writes.push(edgeWrite(this.#core, "source", edge));
      commit.queued = packWrites([edgeWrite(this.#core, "target", edge)]);
    }
    this.#commit(seqno, commit);
    this.#observer()?.edgeChanged(edge);
  }

  #erase(seqno: number, kind: string, entity: string): void {
    const commit = newCommit(true);
    const table = this.tables.get(kind);
    if (table) commit.queued = packWrites(table.replace([[entity, null]], commit.writes));
    const tombstone = table && this.edges.tombstone(kind, entity, seqno);
    if (tombstone !== undefined) commit.writes.push(tombstone);
    this.#commit(seqno, commit);
    if (tombstone !== undefined) {
      this.edges.bury(kind, entity, seqno);
      this.#context.wake();
    }
    this.#observer()?.entityDeleted(kind, entity);
  }

  #commit(seqno: number, { mayBypass, writes, queued: rows, kinds }: Commit): void {
    const newKinds = [...kinds].filter((kind) => !this.tables.has(kind));
    for (const kind of newKinds) writes.push({ op: "put", namespace: KINDS, key: utf8(kind), value: Uint8Array.of(1) });
    const queued = this.queue.prepare(rows, mayBypass);
    this.#position.commit(seqno, writes.concat(queued.writes));
    queued.committed();
    for (const kind of newKinds) this.tables.set(kind, this.#tableOf(kind));
    if (this.queue.due) this.#context.wake();
  }

  #tableOf(kind: string): MetadataTable {
    return this.tables.get(kind) ?? new MetadataTable(this.#context.store, this.#core, kind, this.#cacheBytes);
  }
}
