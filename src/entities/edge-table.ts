import type { Core } from "../../wasm/core.ts";
import { entityKey, entityOfKey } from "../../wasm/keys.ts";
import { concat, decodeJson, encodeJson, fromUtf8, utf8, viewOf } from "../base/bytes.ts";
import type { Row, Store, StoreWrite } from "../store/store.ts";
import { EVERY_KEY } from "../store/store.ts";
import { decodeEdge, type End, edgeKey, edgeWrite, namespaceAt, seqnoOf } from "./edge-rows.ts";
import type { IndexQueue } from "./index-queue.ts";
import { namespaceOf } from "./keys.ts";
import { ROWS_PER_TURN } from "./ranges.ts";
import type { Edge, EdgeClass, EdgeEnds } from "./types.ts";

/** The entities that were deleted while they had edges, which are still being removed. */
const TOMBSTONES = "edge-tombstones";
const ROWS_PER_SWEEP = 64;

interface Tombstone {
  kind: string;
  entity: string;
  seqno: number;
  /** The index queue's mark. Until the queue is past it, some of the edges to the entity may have no row to find. */
  mark: number;
  /** With `after`, the sweep's cursor. It is not stored, so a restart sweeps from the beginning. */
  end: End;
  after: Uint8Array | undefined;
}

/** A kind holds no "/", so no two entities share a name. */
const nameOf = (kind: string, entity: string): string => `${kind}/${entity}`;

/**
 * The edges of one engine. An entity may have millions, so deleting it only writes a tombstone. That hides the entity's
 * older edges until a background sweep has removed them.
 */
export class EdgeTable {
  readonly #store: Store;
  readonly #core: Core;
  readonly #queue: IndexQueue;
  readonly #tombstones = new Map<string, Tombstone>();

  constructor(store: Store, core: Core, queue: IndexQueue) {
    this.#store = store;
    this.#core = core;
    this.#queue = queue;
    for (const { key, value } of store.scanPrefix(TOMBSTONES, EVERY_KEY, { limit: Number.MAX_SAFE_INTEGER })) {
      const name = fromUtf8(key);
      const slash = name.indexOf("/");
      this.bury(name.slice(0, slash), name.slice(slash + 1), decodeJson(value));
    }
  }

  /** How many deleted entities still have edges in the store. */
  get unswept(): number {
    return this.#tombstones.size;
  }

  /** The key prefix of an entity's edges, optionally narrowed to a type, and then to the other end's kind. */
  prefix(end: End, entity: string, type?: string, otherKind?: string): Uint8Array {
    return edgeKey(this.#core, end, entity, type, otherKind);
  }

  /** The edge in a row of `kind`, unless one of its ends has been deleted since. */
  live(end: End, kind: string, row: Row): Edge | undefined {
    const edge = decodeEdge(this.#core, end, kind, row);
    return this.#isHidden(edge, row.value) ? undefined : edge;
  }

  /** The first targets of an entity's edges. */
  targets({ kind, type, targetKind }: EdgeClass, entity: string, limit: number): string[] {
    const prefix = this.prefix("source", entity, type, targetKind);
    const targets: string[] = [];
    for (let after: Uint8Array | undefined; ; ) {
      const rows = this.#store.scanPrefix(namespaceOf.edges(kind), prefix, { limit, after });
      for (const row of rows) {
        const target = entityOfKey(this.#core, row.key.subarray(prefix.length));
        if (!this.#isHidden({ kind, entity, targetKind, target }, row.value)) targets.push(target);
      }
      if (rows.length < limit || targets.length >= limit) return targets.slice(0, limit);
      after = rows.at(-1)?.key;
    }
  }

  /** Gives a function that looks up the weight of an entity's edge to a target, for about `lookups` targets. */
  weights({ kind, type, targetKind }: EdgeClass, entity: string, lookups: number): (target: string) => number | null {
    const namespace = namespaceOf.edges(kind);
    const prefix = this.prefix("source", entity, type, targetKind);
    const weightOf = (target: string, value: Uint8Array | undefined): number | null =>
      value === undefined || this.#isHidden({ kind, entity, targetKind, target }, value)
        ? null
        : viewOf(value).getFloat64(0);
    // Most users have fewer edges than a ranking has candidates, and then one scan replaces every lookup.
    const limit = Math.min(lookups, ROWS_PER_TURN);
    const rows = this.#store.scanPrefix(namespace, prefix, { limit });
    if (rows.length === limit) {
      return (target) => weightOf(target, this.#store.get(namespace, concat([prefix, entityKey(this.#core, target)])));
    }
    const weights = new Map<string, number | null>();
    for (const { key, value } of rows) {
      const target = entityOfKey(this.#core, key.slice(prefix.length));
      weights.set(target, weightOf(target, value));
    }
    return (target) => weights.get(target) ?? null;
  }

  /** The write that leaves a tombstone, if the entity may have edges. Call `bury` once it is committed. */
  tombstone(kind: string, entity: string, seqno: number): StoreWrite | undefined {
    const hasRows = (end: End): boolean =>
      this.#store.scanPrefix(namespaceAt(end, kind), this.prefix(end, entity), { limit: 1 }).length > 0;
    if (this.#queue.hasWritten(this.#queue.mark) && !hasRows("source") && !hasRows("target")) return undefined;
    return { op: "put", namespace: TOMBSTONES, key: utf8(nameOf(kind, entity)), value: encodeJson(seqno) };
  }

  /** Hides the entity's edges that were written before `seqno`. */
  bury(kind: string, entity: string, seqno: number): void {
    const { mark } = this.#queue;
    this.#tombstones.set(nameOf(kind, entity), { kind, entity, seqno, mark, end: "source", after: undefined });
  }

  /** Removes a few hidden edges, and says whether more may remain. */
  sweep(): boolean {
    const [first] = this.#tombstones;
    if (first === undefined) return false;
    const [name, tombstone] = first;
    const { kind, entity, seqno, mark, end, after } = tombstone;
    if (!this.#queue.hasWritten(mark)) {
      this.#queue.step();
      return true;
    }
    const options = { limit: ROWS_PER_SWEEP, after };
    const rows = this.#store.scanPrefix(namespaceAt(end, kind), this.prefix(end, entity), options);
    const older = rows.filter((row) => seqnoOf(row.value) < seqno);
    const writes = older.flatMap((row) => this.#removal(end, decodeEdge(this.#core, end, kind, row), seqno));
    const endIsDone = rows.length < ROWS_PER_SWEEP;
    const isDone = endIsDone && end === "target";
    if (isDone) writes.push({ op: "delete", namespace: TOMBSTONES, key: utf8(name) });
    if (writes.length > 0) this.#store.writeBatch(writes);
    if (isDone) this.#tombstones.delete(name);
    if (endIsDone) tombstone.end = "target";
    tombstone.after = endIsDone ? undefined : rows.at(-1)?.key;
    return this.#tombstones.size > 0;
  }

  /** The writes that remove an edge that was found at one end, and is older than `seqno`. */
  #removal(end: End, edge: EdgeEnds, seqno: number): StoreWrite[] {
    const outgoing = edgeWrite(this.#core, "source", edge);
    // The edge may have been put again since, with its incoming row still in the queue.
    const current = end === "target" ? this.#store.get(outgoing.namespace, outgoing.key) : undefined;
    if (current !== undefined && seqnoOf(current) > seqno) return [];
    return [outgoing, edgeWrite(this.#core, "target", edge)];
  }

  #isHidden(edge: Omit<EdgeEnds, "type">, value: Uint8Array): boolean {
    if (this.#tombstones.size === 0) return false;
    const source = this.#tombstones.get(nameOf(edge.kind, edge.entity));
    const target = this.#tombstones.get(nameOf(edge.targetKind, edge.target));
    return seqnoOf(value) < Math.max(source?.seqno ?? 0, target?.seqno ?? 0);
  }
}
