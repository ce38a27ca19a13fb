import type { Store } from "../../store/store.ts";
import { MOST_PIECES } from "./block-envelope.ts";
import type { RunInfo } from "./run.ts";

/** The IDs from the first up to the second. */
export type IdRange = [from: number, to: number];

const LEAST_BLOCK_ENTRIES = 4;
const PAGE_BLOCKS = 64;
const DELETED_AT_ONCE = 48;

/**
 * Hands out block IDs and deletes blocks that no run owns. Nothing lists those in the store: after a start, every gap
 * between the runs is searched for what a crash or an unfinished rewrite left.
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

  /** IDs enough for a run of at most so many entries. */
  reserve(entries: number): IdRange {
    const from = this.#next;
    const pages = Math.ceil((entries / LEAST_BLOCK_ENTRIES + 1) / PAGE_BLOCKS);
    this.#next += pages * (PAGE_BLOCKS + 1) + MOST_PIECES;
    return [from, this.#next];
  }

  discard(range: IdRange): void {
    if (range[0] < range[1]) this.#garbage.push(range);
  }

  /** Deletes a few discarded blocks, and says whether more may remain. */
  collect(): boolean {
    for (let looks = 0; looks < DELETED_AT_ONCE; looks += 8) {
      const range = this.#garbage.at(-1);
      if (range === undefined) return false;
      const from = this.#store.firstBlock(range[0]) ?? range[1];
      const to = Math.min(from + DELETED_AT_ONCE, range[1]);
      if (from < to) {
        this.#store.writeBatch([{ op: "deleteBlocks", from, to }]);
        looks += to - from;
      }
      if (to < range[1]) range[0] = to;
      else this.#garbage.pop();
    }
    return this.#garbage.length > 0;
  }
}
