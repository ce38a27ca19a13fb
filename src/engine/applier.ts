import { type EbbdbError, storageError } from "../base/errors.ts";
import type { LogEntry, LogRecord } from "../log/log.ts";
import type { Tail } from "./checkpointer.ts";
import type { Projection } from "./projection.ts";
import type { Terms } from "./terms.ts";

/** A log entry, with room for the result that applying it returns to the writer. */
export interface Write extends LogEntry {
  applied: boolean;
  result: unknown;
}

interface HeldRecord {
  record: LogRecord;
  /** How many projections have already applied it. A retry starts with the next one. */
  projectionsDone: number;
}

const NONE: readonly Projection[] = [];

/** Applies durable records to their projections, in order. After a store failure it queues them until `retry`. */
export class Applier {
  /** The newest record that every projection has applied. */
  seqno: number;
  /** Why records are being held. */
  failure: EbbdbError | undefined;
  readonly #byType: Projection[][] = [];
  readonly #terms: Terms;
  readonly #tail: Tail;
  readonly #held: HeldRecord[] = [];
  #projectionsDone = 0;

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
    this.#projectionsDone = 0;
    if (this.failure || !this.#apply(record, write))
      this.#held.push({ record, projectionsDone: this.#projectionsDone });
  }

  /** Tries the held records again. */
  retry(): void {
    this.failure = undefined;
    for (let next = this.#held[0]; next; next = this.#held[0]) {
      this.#projectionsDone = next.projectionsDone;
      const applied = this.#apply(next.record, undefined);
      next.projectionsDone = this.#projectionsDone;
      if (!applied) return;
      this.#held.shift();
    }
  }

  #apply(record: LogRecord, write: Write | undefined): boolean {
    const projections = this.#byType[record.type] ?? NONE;
    try {
      for (; this.#projectionsDone < projections.length; this.#projectionsDone++) {
        const result = projections[this.#projectionsDone]?.apply(record);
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
