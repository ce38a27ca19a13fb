/** Seeded chance, so that every demo tells the same story. */
export class Dice {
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

  /** A whole number whose mean is `expected`. */
  count(expected: number): number {
    return Math.floor(expected + this.between());
  }

  /** One of the items, of which there must be some. */
  pick<Item>(items: readonly Item[]): Item {
    return items[Math.floor(this.between(0, items.length))] as Item;
  }
}

/** A neutral name such as `agent-07`, counting from 1. */
export function numbered(prefix: string, index: number): string {
  return `${prefix}-${String(index + 1).padStart(2, "0")}`;
}
