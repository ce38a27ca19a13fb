import { decodeJson, encodeJson, utf8 } from "../base/bytes.ts";
import type { Store, StoreWrite } from "./store.ts";

/** The namespace of all saved positions, keyed by their owner's name. */
export const POSITIONS = "positions";

/** How far into the log a projection's rows reach. It commits with those rows, so that replay can skip them. */
export class SavedPosition {
  readonly #store: Store;
  readonly #key: Uint8Array;
  #seqno: number;

  constructor(store: Store, owner: string) {
    this.#store = store;
    this.#key = utf8(owner);
    const saved = store.get(POSITIONS, this.#key);
    this.#seqno = saved === undefined ? 0 : decodeJson<number>(saved);
  }

  /** The newest record whose effects are in the store. */
  get seqno(): number {
    return this.#seqno;
  }

  /** Stores the effects of the records up to `seqno`, all or none. */
  commit(seqno: number, writes: readonly StoreWrite[]): void {
    this.#store.writeBatch([...writes, { op: "put", namespace: POSITIONS, key: this.#key, value: encodeJson(seqno) }]);
    this.#seqno = seqno;
  }
}
