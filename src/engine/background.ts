import type { Clock } from "../base/clock.ts";
import { type EbbdbError, storageError } from "../base/errors.ts";
import type { Store } from "../store/store.ts";
import type { Projection } from "./projection.ts";

/** A busy store keeps up to this share of its pages free, since the next merge would only allocate them again. */
const KEPT_FREE_SHARE = 0.25;

/** Runs the projections' background work in short slices, and yields to requests between them. */
export class Background {
  /** Why the last round of work failed, until one succeeds. */
  failure: EbbdbError | undefined;
  readonly #clock: Clock;
  readonly #store: Store;
  readonly #projections: readonly Projection[];
  readonly #progressed: () => void;
  #running: Promise<void> | undefined;
  #wanted = false;
  /** The share of free pages above which the next round starts to reclaim. */
  #reclaimAbove: number | undefined;
  #reclaiming = false;
  #stopped = false;

  constructor(clock: Clock, store: Store, projections: readonly Projection[], progressed: () => void) {
    this.#clock = clock;
    this.#store = store;
    this.#projections = projections;
    this.#progressed = progressed;
  }

  /** Makes sure that every projection is asked for work again. */
  wake(): void {
    this.#wanted = true;
    if (!this.#stopped) this.#running ??= this.#run();
  }

  /** Gives free pages back to the file system once other work is done: if there are many, or `always`. */
  reclaim(always: boolean): void {
    // `#round` reads the store's size, not this method: it runs in a timer, where nothing would catch an error.
    this.#reclaimAbove = Math.min(this.#reclaimAbove ?? 1, always ? 0 : KEPT_FREE_SHARE);
    this.wake();
  }

  /** Resolves once no work is left, or it has failed. */
  async idle(): Promise<void> {
    while (this.#running) await this.#running;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.idle();
  }

  async #run(): Promise<void> {
    do {
      await this.#clock.yield();
      if (this.#store.writePause) await this.#store.writePause;
      if (this.#stopped) break;
      this.#wanted = false;
      this.#round();
      this.#progressed();
    } while (this.#wanted && !this.failure);
    this.#running = undefined;
  }

  #round(): void {
    try {
      if (this.#store.failure) throw this.#store.failure;
      if (this.#reclaimAbove !== undefined) {
        const { freeBytes, totalBytes } = this.#store.stats();
        this.#reclaiming ||= freeBytes > totalBytes * this.#reclaimAbove;
        this.#reclaimAbove = undefined;
      }
      for (const projection of this.#projections) if (projection.work?.()) this.#wanted = true;
      if (this.#reclaiming && !this.#wanted) {
        this.#reclaiming = this.#store.reclaim();
        this.#wanted = this.#reclaiming;
      }
      this.failure = undefined;
    } catch (error) {
      this.failure = storageError("do background work", error);
    }
  }
}
