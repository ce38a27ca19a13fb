// A row holds several records' entries, and its key is the last one's seqno:
//
//   [seqno:f64][length:u16][a bit for each event, lowest first, set if it was dropped]      length 0: all were

import { concat, numberKey, viewOf } from "../base/bytes.ts";
import type { Saved } from "../engine/checkpoint-record.ts";
import type { Store, StoreWrite } from "../store/store.ts";
import { EVERY_KEY } from "../store/store.ts";

/** Stands for the bits of a record of which no event counted. */
export const ALL_DROPPED: Uint8Array = new Uint8Array(0);

const DROPPED = "dropped";
const ENTRY_HEADER_BYTES = 10;
const ENTRIES_A_ROW = 128;
const ROWS_DELETED_AT_ONCE = 512;

function encodeEntry([seqno, bits]: [number, Uint8Array]): Uint8Array {
  const entry = new Uint8Array(ENTRY_HEADER_BYTES + bits.length);
  const view = viewOf(entry);
  view.setFloat64(0, seqno, true);
  view.setUint16(8, bits.length, true);
  entry.set(bits, ENTRY_HEADER_BYTES);
  return entry;
}

/** Which events of the log's records did not count, so that the change feed can leave them out. */
export class DroppedEvents {
  readonly #store: Store;
  readonly #unsaved = new Map<number, Uint8Array>();

  constructor(store: Store) {
    this.#store = store;
  }

  add(seqno: number, bits: Uint8Array): void {
    this.#unsaved.set(seqno, bits);
  }

  /** The events of an applied record that counted. */
  counted<Event>(seqno: number, events: Event[]): Event[] {
    const bits = this.#unsaved.get(seqno) ?? this.#stored(seqno);
    if (bits === undefined) return events;
    return events.filter((_, index) => (((bits[index >> 3] ?? 0xff) >> (index & 7)) & 1) === 0);
  }

  /** Saves what is new, and forgets the records before `firstSeqno`, which the log no longer holds. */
  save(firstSeqno: number): Saved {
    const entries = [...this.#unsaved];
    const old = this.#store.scanPrefix(DROPPED, EVERY_KEY, {
      after: numberKey(firstSeqno),
      reverse: true,
      limit: ROWS_DELETED_AT_ONCE,
    });
    const writes = old.map(({ key }): StoreWrite => ({ op: "delete", namespace: DROPPED, key }));
    for (let from = 0; from < entries.length; from += ENTRIES_A_ROW) {
      const row = entries.slice(from, from + ENTRIES_A_ROW);
      const key = numberKey(row.at(-1)?.[0] ?? 0);
      writes.push({ op: "put", namespace: DROPPED, key, value: concat(row.map(encodeEntry)) });
    }
    const commit = (): void => {
      for (const [seqno] of entries) this.#unsaved.delete(seqno);
    };
    return { writes, commit };
  }

  #stored(seqno: number): Uint8Array | undefined {
    const [row] = this.#store.scanPrefix(DROPPED, EVERY_KEY, { after: numberKey(seqno - 1), limit: 1 });
    if (row === undefined) return undefined;
    const view = viewOf(row.value);
    for (let at = 0; at + ENTRY_HEADER_BYTES <= row.value.length; ) {
      const end = at + ENTRY_HEADER_BYTES + view.getUint16(at + 8, true);
      if (view.getFloat64(at, true) === seqno) return row.value.subarray(at + ENTRY_HEADER_BYTES, end);
      at = end;
    }
    return undefined;
  }
}
