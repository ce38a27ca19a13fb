import { type EbbdbError, storageError } from "../base/errors.ts";
import type { LogEntry, LogRecord } from "../log/log.ts";
import type { Tail } from "./checkpointer.ts";
import type { Projection } from "./projection.ts";
import type { Terms } from "./terms.ts";

/** An entry whose writer wants to know what applying it gave. */
export interface Write extends LogEntry {
  applied: boolean;
  result: unknown;
}

interface Held {
  record: LogRecord;
  /** How many of its projections have taken it. */
  taken: number;
}

const NONE: readonly Projection[] = [];

/** Hands durable records to their projections, in order. If the store fails, it holds them until it can go on. */
export class Applier {
  /** The newest record that every projection has taken. */
  seqno: number;
  /** Why records are being held. */
  failure: EbbdbError | undefined;
  readonly #byType: Projection[][] = [];
  readonly #terms: Terms;
  readonly #tail: Tail;
  readonly #held: Held[] = [];
  #taken = 0;

  constructor(seqno: number, terms: Terms, tail: Tail) {
    this.seqno = seqno;
    this.#terms = terms;
    this.#tail = tail;
  }

  register(projection: Projection): void {
    for (const type of projection.types) this.#byType[type] = [...(this.#byType[type] ?? []), projection];
  }

  /** Applies the next record. It never throws: see `failure`. */
  offer(record: LogRecord, write?: Write): void {
    this.#taken = 0;
    if (this.failure || !this.#apply(record, write)) this.#held.push({ record, taken: this.#taken });
  }

  /** Tries the held records again. */
  retry(): void {
    this.failure = undefined;
    for (let next = this.#held[0]; next; next = this.#held[0]) {
      this.#taken = next.taken;
      const applied = this.#apply(next.record, undefined);
      next.taken = this.#taken;
      if (!applied) return;
      this.#held.shift();
    }
  }

  #apply(record: LogRecord, write: Write | undefined): boolean {
    const projections = this.#byType[record.type] ?? NONE;
    try {
      for (; this.#taken < projections.length; this.#taken++) {
        const result = projections[this.#taken]?.apply(record);
        if (write) write.result ??= result;
      }
    } catch (error) {
      this.failure = storageError(`apply record ${record.seqno}`, error);
      return false;
    }
    if (write) write.applied = true;
    this.#terms.apply(record);
    this.seqno = record.seqno;
    this.#tail.records++;
    this.#tail.bytes += record.body.length;
    return true;
  }
}
