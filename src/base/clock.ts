/** Time and timers. The engine takes them from here alone, so that it runs the same on a simulated clock. */
export interface Clock {
  /** Wall time in epoch milliseconds. It may jump either way. */
  now(): number;
  /** Milliseconds since some fixed moment, for durations. It never goes back. */
  monotonic(): number;
  /** Calls `callback` once after `delayMs`, and returns a function that cancels the call. */
  setTimer(delayMs: number, callback: () => void, options?: TimerOptions): () => void;
  /** Resolves once pending I/O and requests have had a turn. */
  yield(): Promise<void>;
}

/** How a timer relates to the life of the process. */
export interface TimerOptions {
  /** The timer is housekeeping that nobody awaits, and must not keep the process alive. */
  background?: boolean;
}

/** The real clock, on what every runtime offers. */
export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  setTimer(delayMs, callback, options) {
    const timer = setTimeout(callback, delayMs);
    if (options?.background) timer.unref?.();
    return () => clearTimeout(timer);
  },
  yield: () =>
    new Promise((resolve) => (typeof setImmediate === "function" ? setImmediate(resolve) : setTimeout(resolve, 0))),
};

/** Resolves after `delayMs`. */
export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.setTimer(delayMs, resolve));
}
