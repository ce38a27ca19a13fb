import type { Clock } from "../base/clock.ts";

interface Waiter {
  ready(): boolean;
  enter(): void;
  reject(error: unknown): void;
  cancelTimer(): void;
}

/** Callers waiting, each with a timeout, for a condition to hold. They resume in order of arrival. */
export class WaitingRoom {
  readonly #clock: Clock;
  readonly #waiters = new Set<Waiter>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    return this.#waiters.size;
  }

  /** Calls `action` during the first `check` at which `ready` is true, and resolves with its result. */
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

  /** Resumes each waiter whose condition holds. If its condition or action throws, the waiter is rejected. */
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
