/**
 * Limits how many distinct names of one sort a database holds. A name exists only once its record is applied, so names
 * in writes still in flight count too. A failed write keeps its reservation until a restart.
 */
export class NameQuota {
  readonly #limit: number;
  readonly #exists: (name: string) => boolean;
  readonly #reserved = new Set<string>();

  constructor(most: number, exists: (name: string) => boolean) {
    this.#limit = most;
    this.#exists = exists;
  }

  /** Whether there is room for all of these names. `existing` is how many exist now. */
  fits(names: readonly string[], existing: number): boolean {
    const added = new Set(names.filter((name) => !this.#exists(name) && !this.#reserved.has(name)));
    if (added.size === 0) return true;
    for (const name of this.#reserved) if (this.#exists(name)) this.#reserved.delete(name);
    return existing + this.#reserved.size + added.size <= this.#limit;
  }

  /** Reserves all of these names, or returns false and reserves none. */
  reserve(names: readonly string[], existing: number): boolean {
    if (!this.fits(names, existing)) return false;
    for (const name of names) if (!this.#exists(name)) this.#reserved.add(name);
    return true;
  }
}
