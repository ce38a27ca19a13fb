/** A seeded random number generator, so that every demo has the same data. */
export class SeededRandom {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  /** A number from `low` up to `high`. */
  between(low = 0, high = 1): number {
    this.#state = (Math.imul(this.#state, 1_664_525) + 1_013_904_223) >>> 0;
    return low + (this.#state / 2 ** 32) * (high - low);
  }

  /** True with this probability. */
  chance(probability: number): boolean {
    return this.between() < probability;
  }

  /** A random integer whose mean is `expected`. */
  count(expected: number): number {
    return Math.floor(expected + this.between());
  }

  /** A random item of a non-empty list. */
  pick<Item>(items: readonly Item[]): Item {
    return items[Math.floor(this.between(0, items.length))] as Item;
  }
}
