// A user's edges of one class are packed as the core reads them, and in base64 so that they can cross between nodes:
//
//   [length of the key:u16, with the top bit set if a weight follows][the target's key][weight:f64, big-endian]

import { LRUCache } from "lru-cache";
import { concat, toBase64 } from "../../base/bytes.ts";
import type { Clock } from "../../base/clock.ts";
import type { EdgeTable } from "../../entities/edge-table.ts";
import { namespaceOf } from "../../entities/keys.ts";
import type { EdgeClass } from "../../entities/types.ts";
import type { Row, Store } from "../../store/store.ts";

const ROWS_A_TURN = 4096;
const HAS_WEIGHT = 0x8000;
const ENTRY_BYTES = 128;
/** A weight of 1 as it is stored. */
const ONE = Uint8Array.of(0x3f, 0xf0, 0, 0, 0, 0, 0, 0);

const nameOf = ({ kind, type, targetKind }: EdgeClass, entity: string): string =>
  `${kind} ${type} ${targetKind} ${entity}`;

function pack(rows: readonly Row[], prefixLength: number): Uint8Array {
  let room = 0;
  for (const { key } of rows) room += 2 + key.length - prefixLength + ONE.length;
  const bytes = new Uint8Array(room);
  let end = 0;
  for (const { key, value } of rows) {
    let difference = 0;
    for (let index = 0; index < ONE.length; index++) difference |= (value[index] as number) ^ (ONE[index] as number);
    const head = (key.length - prefixLength) | (difference === 0 ? 0 : HAS_WEIGHT);
    bytes[end++] = head;
    bytes[end++] = head >> 8;
    // These loops copy so few bytes that `set` and `subarray` would cost more.
    for (let index = prefixLength; index < key.length; index++) bytes[end++] = key[index] as number;
    for (let index = 0; difference !== 0 && index < ONE.length; index++) bytes[end++] = value[index] as number;
  }
  return bytes.subarray(0, end);
}

/** Reads the edges of the users who ask for rankings, and keeps the recent ones. */
export class UserEdges {
  readonly #store: Store;
  readonly #edges: EdgeTable;
  readonly #clock: Clock;
  readonly #cache: LRUCache<string, string> | undefined;
  #changes = 0;

  constructor(store: Store, edges: EdgeTable, clock: Clock, cacheBytes: number) {
    this.#store = store;
    this.#edges = edges;
    this.#clock = clock;
    this.#cache = cacheBytes > 0 ? new LRUCache({ maxSize: cacheBytes }) : undefined;
  }

  /** Null if it would have to read more than `most`. */
  async read(edges: EdgeClass, entity: string, most: number): Promise<string | null> {
    const name = nameOf(edges, entity);
    const cached = this.#cache?.get(name);
    if (cached !== undefined) return cached;
    const { kind, type, targetKind } = edges;
    const prefix = this.#edges.prefix("source", entity, type, targetKind);
    const changes = this.#changes;
    const parts: Uint8Array[] = [];
    for (let count = 0, after: Uint8Array | undefined; count <= most; ) {
      if (after) await this.#clock.yield();
      const limit = Math.min(ROWS_A_TURN, most + 1 - count);
      const rows = this.#store.scanPrefix(namespaceOf.edges(kind), prefix, { limit, after });
      const live = this.#edges.unswept === 0 ? rows : rows.filter((row) => this.#edges.live("source", kind, row));
      parts.push(pack(live, prefix.length));
      count += rows.length;
      after = rows.at(-1)?.key;
      if (rows.length === limit) continue;
      const text = toBase64(parts.length === 1 ? (parts[0] as Uint8Array) : concat(parts));
      if (changes === this.#changes) this.#cache?.set(name, text, { size: ENTRY_BYTES + name.length + text.length });
      return text;
    }
    return null;
  }

  edgeChanged(edge: EdgeClass & { entity: string }): void {
    this.#changes++;
    if (this.#cache?.size) this.#cache.delete(nameOf(edge, edge.entity));
  }

  /** Anybody may have had an edge to the entity. */
  entityDeleted(): void {
    this.#changes++;
    this.#cache?.clear();
  }
}
