import type { Store } from "../../store/store.ts";
import { MOST_PIECES } from "./block-envelope.ts";
import type { RunInfo } from "./run.ts";

/** A half-open range of block IDs. */
export type IdRange = [from: number, to: number];

const MIN_BLOCK_ENTRIES = 4;
const PAGE_BLOCKS = 64;
const DELETED_AT_ONCE = 48;

/**
 * Allocates block IDs, and deletes blocks that no run owns. The store keeps no list of those, so after a start every
 * gap between runs is searched for blocks left by a crash or an unfinished rewrite.
 */
export class BlockIds {
  readonly #store: Store;
  readonly #garbage: IdRange[] = [];
  #next = 0;

  constructor(store: Store, runs: readonly RunInfo[]) {
    this.#store = store;
    for (const { firstBlock, endBlock } of runs.toSorted((left, right) => left.firstBlock - right.firstBlock)) {
      this.discard([this.#next, firstBlock]);
      this.#next = endBlock;
    }
    const end = Math.max(this.#next, store.lastBlock() + 1);
    this.discard([this.#next, end]);
    this.#next = end;
  }

  /** The first ID that has not been handed out. */
  get next(): number {
    return this.#next;
  }

  /** Reserves enough IDs for a run of up to `entries` entries. */
  reserve(entries: number): IdRange {
    const from = this.#next;
    const pages = Math.ceil((entries / MIN_BLOCK_ENTRIES + 1) / PAGE_BLOCKS);
    this.#next += pages * (PAGE_BLOCKS + 1) + MOST_PIECES;
    return [from, this.#next];
  }

  discard(range: IdRange): void {
    if (range[0] < range[1]) this.#garbage.push(range);
  }

  /** Deletes a few discarded blocks, and says whether more may remain. */
  collect(): boolean {
    for (let cost = 0; cost < DELETED_AT_ONCE; cost += 8) {
      const range = this.#garbage.at(-1);
      if (range === undefined) return false;
      const from = this.#store.firstBlock(range[0]) ?? range[1];
      const to = Math.min(from + DELETED_AT_ONCE, range[1]);
      if (from < to) {
        this.#store.writeBatch([{ op: "deleteBlocks", from, to }]);
        cost += to - from;
      }
      if (to < range[1]) range[0] = to;
      else this.#garbage.pop();
    }
    return this.#garbage.length > 0;
  }
}
