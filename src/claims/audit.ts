import { decodeJson, encodeJson, fromHex } from "../base/bytes.ts";
import type { EngineContext, Projection } from "../engine/projection.ts";
import type { RecordType } from "../log/log.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import type { StoreWrite } from "../store/store.ts";
import { META, numberKey, TABLE } from "./layout.ts";
import type { AuditEntry } from "./lens-types.ts";
import { Pacer } from "./pacer.ts";
import type { Tables } from "./tables.ts";
import type { Topic } from "./types.ts";

const SAVE_ENTRIES = 128;
const MAX_UNSAVED_ENTRIES = 4096;
const PAGE_ROWS = 256;

interface AuditState {
  /** How many entries there have ever been, and how many are kept. */
  written: number;
  kept: number;
}

/**
 * The latest answers. Reading must not cost a sync, so they bypass the log and reach the store in batches:
 * a crash may lose the newest. It is a projection only to share in background work and checkpoints.
 */
export class Audit implements Projection {
  readonly types: readonly RecordType[] = [];
  readonly #context: EngineContext;
  readonly #tables: Tables;
  readonly #capacity: number;
  #state: AuditState;
  #unsaved: AuditEntry[] = [];

  constructor(context: EngineContext, tables: Tables, capacity: number) {
    this.#context = context;
    this.#tables = tables;
    this.#capacity = capacity;
    this.#state = tables.json<AuditState>(TABLE.meta, META.audit) ?? { written: 0, kept: 0 };
  }

  get wantsCheckpoint(): "later" | undefined {
    return this.#unsaved.length > 0 ? "later" : undefined;
  }

  apply(): void {}

  note(entries: readonly AuditEntry[]): void {
    if (this.#capacity === 0) return;
    this.#unsaved.push(...entries);
    if (this.#unsaved.length < SAVE_ENTRIES) return;
    this.#context.wake();
    if (this.#unsaved.length < MAX_UNSAVED_ENTRIES) return;
    // Reads that never give background work a turn end up here.
    try {
      this.drain();
    } catch {
      // A store that takes no writes must not stop reads. The engine reports it when it next drains.
      this.#unsaved.splice(0, MAX_UNSAVED_ENTRIES / 2);
    }
  }

  work(): boolean {
    if (this.#unsaved.length >= SAVE_ENTRIES) this.drain();
    return false;
  }

  drain(): void {
    const entries = this.#unsaved.slice(Math.max(0, this.#unsaved.length - this.#capacity));
    const excess = Math.max(0, this.#state.kept + entries.length - this.#capacity);
    if (entries.length + excess === 0) return;
    const namespace = TABLE.audit;
    const oldest = excess === 0 ? [] : this.#tables.scan(namespace, "", excess, undefined, true);
    const writes: StoreWrite[] = oldest.map((row) => ({ op: "delete", namespace, key: fromHex(row.suffix) }));
    let { written } = this.#state;
    for (const entry of entries) {
      // The last part keeps the keys of two shards apart.
      const key =
        numberKey(-Date.parse(entry.time)) + numberKey(-++written) + (entry.candidates[0]?.hash.slice(0, 16) ?? "");
      writes.push({ op: "put", namespace, key: fromHex(key), value: encodeJson(entry) });
    }
    const state = { written, kept: this.#state.kept + entries.length - excess };
    writes.push({ op: "put", namespace: TABLE.meta, key: fromHex(META.audit), value: encodeJson(state) });
    this.#context.store.writeBatch(writes);
    this.#state = state;
    this.#unsaved = [];
  }

  async list(request: Partial<Topic> & SliceRequest): Promise<Slice<AuditEntry>> {
    this.drain();
    const pacer = new Pacer(this.#context.clock, PAGE_ROWS);
    const entries: Slice<AuditEntry>["entries"] = [];
    for (const page of this.#tables.pages(TABLE.audit, "", PAGE_ROWS, request.afterKey)) {
      for (const { suffix, value } of page) {
        const item = decodeJson<AuditEntry>(value);
        if ((request.subject ?? item.subject) !== item.subject) continue;
        if ((request.predicate ?? item.predicate) !== item.predicate) continue;
        if (entries.length === request.limit) return { entries, more: true };
        entries.push({ key: suffix, item });
      }
      if (pacer.spent(page.length)) await pacer.rest();
    }
    return { entries, more: false };
  }
}
