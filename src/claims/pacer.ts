import type { Clock } from "../base/clock.ts";

/** Breaks long work into slices by counting its steps, since a clock may stand still while code runs, as in workerd. */
export class Pacer {
  readonly #clock: Clock;
  readonly #sliceSteps: number;
  #steps = 0;

  constructor(clock: Clock, sliceSteps: number) {
    this.#clock = clock;
    this.#sliceSteps = sliceSteps;
  }

  /** Counts work done, and says whether it is time to `rest`. */
  spent(steps: number): boolean {
    this.#steps += steps;
    return this.#steps >= this.#sliceSteps;
  }

  /** Gives requests a turn. */
  rest(): Promise<void> {
    this.#steps = 0;
    return this.#clock.yield();
  }
}
