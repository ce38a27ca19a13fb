import { LRUCache } from "lru-cache";
import type { Core } from "../../wasm/core.ts";
import { entityOfKey, keyPrefix } from "../../wasm/keys.ts";
import { decodeJson, fromUtf8, utf8 } from "../base/bytes.ts";
import type { Row, RowWrite, Store, StoreWrite } from "../store/store.ts";
import { addIndexWrites } from "./field-index.ts";
import { entityLength, namespaceOf, Tag } from "./keys.ts";
import type { Metadata } from "./metadata.ts";
import type { EntityCacheStats, StoredEntity } from "./types.ts";

/** Roughly what an entry costs besides its text, and how much larger JSON is once parsed. */
const ENTRY_BYTES = 128;
const PARSED_BYTES_PER_BYTE = 2;

/** One kind's metadata. It has a cache of its own, so that a busy kind cannot evict another's. */
export class MetadataTable {
  readonly #store: Store;
  readonly #core: Core;
  readonly #kind: string;
  readonly #namespace: string;
  readonly #indexNamespace: string;
  /** Holds false for an entity that has no metadata. */
  readonly #cache: LRUCache<string, Metadata | false> | undefined;
  #hits = 0;
  #misses = 0;

  constructor(store: Store, core: Core, kind: string, cacheBytes: number) {
    this.#store = store;
    this.#core = core;
    this.#kind = kind;
    this.#namespace = namespaceOf.metadata(kind);
    this.#indexNamespace = namespaceOf.index(kind);
    this.#cache = cacheBytes > 0 ? new LRUCache({ maxSize: cacheBytes }) : undefined;
  }

  /** An entity's metadata, which is shared with the cache and must not be changed. */
  read(entity: string): Metadata | null {
    const cached = this.#cache?.get(entity);
    if (cached !== undefined) {
      this.#hits++;
      return cached || null;
    }
    this.#misses++;
    const stored = this.#store.get(this.#namespace, keyPrefix(this.#core, entity, Tag.metadata));
    const metadata = stored === undefined ? null : decodeJson<Metadata>(stored);
    const size = ENTRY_BYTES + PARSED_BYTES_PER_BYTE * (entity.length + (stored?.length ?? 0));
    this.#cache?.set(entity, metadata ?? false, { size });
    return metadata;
  }

  /**
   * Adds the writes that replace or remove the metadata of some distinct entities, and gives those of their index keys.
   * Commit them before the next read.
   */
  replace(entities: readonly [string, Metadata | null][], writes: StoreWrite[]): RowWrite[] {
    const namespace = this.#namespace;
    const keys = entities.map(([entity]) => keyPrefix(this.#core, entity, Tag.metadata));
    const stored = this.#store.getMany(namespace, keys);
    const indexWrites: RowWrite[] = [];
    for (const [index, [entity, metadata]] of entities.entries()) {
      const [key, old] = [keys[index] as Uint8Array, stored[index]];
      const json = JSON.stringify(metadata);
      if (json === (old === undefined ? "null" : fromUtf8(old))) continue;
      this.#cache?.delete(entity);
      writes.push(metadata ? { op: "put", namespace, key, value: utf8(json) } : { op: "delete", namespace, key });
      const before = old === undefined ? null : decodeJson<Metadata>(old);
      addIndexWrites(this.#indexNamespace, key.slice(0, entityLength(key)), before, metadata, indexWrites);
    }
    return indexWrites;
  }

  /** The entity in a row of this table. */
  decode({ key, value }: Row): StoredEntity {
    const entity = entityOfKey(this.#core, key.subarray(0, entityLength(key)));
    return { kind: this.#kind, entity, metadata: decodeJson(value) };
  }

  stats(): EntityCacheStats {
    return { cacheBytes: this.#cache?.calculatedSize ?? 0, cacheHits: this.#hits, cacheMisses: this.#misses };
  }
}
