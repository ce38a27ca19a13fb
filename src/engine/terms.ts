import { fromUtf8 } from "../base/bytes.ts";
import { type LogRecord, RecordType } from "../log/log.ts";

/** What a checkpoint keeps of the terms. */
export interface TermState {
  /** The newest record that came from a writer, not from the log itself. */
  lastWrite: number;
  /** Each term's name and first record, and the last write of the term before it. Oldest first. */
  terms: [name: string, seqno: number, lastWriteBefore: number][];
}

const KEPT_TERMS = 256;

/**
 * Tells whether an eventual write survived. A crash loses the end of the log and the next writer reuses its seqnos,
 * so each writer opens a named term, and the position of an eventual write carries that name.
 */
export class Terms {
  readonly #state: TermState;

  constructor(saved: TermState | undefined) {
    this.#state = saved ?? { lastWrite: 0, terms: [] };
  }

  apply(record: LogRecord): void {
    const state = this.#state;
    if (record.type === RecordType.term) {
      state.terms.push([fromUtf8(record.body), record.seqno, state.lastWrite]);
      if (state.terms.length > KEPT_TERMS) state.terms.shift();
    }
    if (record.type !== RecordType.commitBoundary) state.lastWrite = record.seqno;
  }

  /** Whether a write from a term that has ended is in the log. */
  holds(term: string, seqno: number): boolean {
    const { terms, lastWrite } = this.#state;
    const index = terms.findIndex(([name]) => name === term);
    if (index < 0) return terms.length === KEPT_TERMS && seqno < (terms[0]?.[1] ?? 0);
    return seqno <= (terms[index + 1]?.[2] ?? lastWrite);
  }

  /** The newest record that came from a writer. */
  get lastWrite(): number {
    return this.#state.lastWrite;
  }

  snapshot(): TermState {
    return { lastWrite: this.#state.lastWrite, terms: [...this.#state.terms] };
  }
}
