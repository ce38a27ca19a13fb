import type { Clock } from "../base/clock.ts";

interface Waiter {
  ready(): boolean;
  enter(): void;
  reject(error: unknown): void;
  cancelTimer(): void;
}

/** Callers that wait, for a bounded time, until a condition holds. They go on in the order in which they came. */
export class WaitingRoom {
  readonly #clock: Clock;
  readonly #waiters = new Set<Waiter>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#waiters.size;
  }

  /** Calls `action` within the first `check` at which `ready` holds, and resolves with what it gives. */
  wait<Result>(
    ready: () => boolean,
    action: () => Result | Promise<Result>,
    limit: { timeoutMs: number; error(): Error },
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        ready,
        enter: () => resolve(action()),
        reject,
        cancelTimer: this.#clock.setTimer(limit.timeoutMs, () => {
          this.#waiters.delete(waiter);
          reject(limit.error());
        }),
      };
      this.#waiters.add(waiter);
    });
  }

  /** Lets in those whose condition holds. One whose condition or action throws is rejected. */
  check(): void {
    if (this.#waiters.size === 0) return;
    for (const waiter of this.#waiters) {
      try {
        if (!waiter.ready()) continue;
        this.#remove(waiter);
        waiter.enter();
      } catch (error) {
        this.#remove(waiter);
        waiter.reject(error);
      }
    }
  }

  /** Rejects everyone. */
  clear(error: Error): void {
    for (const waiter of this.#waiters) {
      this.#remove(waiter);
      waiter.reject(error);
    }
  }

  #remove(waiter: Waiter): void {
    this.#waiters.delete(waiter);
    waiter.cancelTimer();
  }
}
