import { type Clock, systemClock, type TimerOptions } from "../../base/clock.ts";

interface Timer {
  dueMs: number;
  callback(): void;
}

/**
 * The clock of a Durable Object. A pending `setTimeout` would keep the object in memory, and billed, for ever. So
 * background timers only wait in a list, until a request or an alarm runs them.
 */
export class ObjectClock implements Clock {
  readonly #timers = new Set<Timer>();
  #yields = 0;

  now(): number {
    return systemClock.now();
  }

  monotonic(): number {
    return systemClock.monotonic();
  }

  setTimer(delayMs: number, callback: () => void, options?: TimerOptions): () => void {
    if (!options?.background) return systemClock.setTimer(delayMs, callback);
    const timer = { dueMs: this.monotonic() + delayMs, callback };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  yield(): Promise<void> {
    this.#yields++;
    return systemClock.yield();
  }

  /** Runs the background timers that are due, or all of them. */
  runTimers(which: "due" | "all"): void {
    for (const timer of [...this.#timers]) {
      if ((which === "all" || timer.dueMs <= this.monotonic()) && this.#timers.delete(timer)) timer.callback();
    }
  }

  /**
   * Waits for up to `mostTurns` until background work has ended, and says whether it has. All such work either yields
   * or waits for `sync`, so it has ended once a turn passes with neither.
   */
  async settle(sync: () => Promise<void>, mostTurns: number): Promise<boolean> {
    for (let turn = 0; turn < mostTurns; turn++) {
      const before = this.#yields;
      await systemClock.yield();
      await sync();
      await systemClock.yield();
      if (this.#yields === before) return true;
    }
    return false;
  }
}
