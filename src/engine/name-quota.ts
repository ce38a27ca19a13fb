/**
 * A bound on how many names of some sort a database holds. A name exists only once its record is applied, so the names
 * in writes that are still on their way count too. That of a write which failed keeps its place until a restart.
 */
export class NameQuota {
  readonly #most: number;
  readonly #exists: (name: string) => boolean;
  readonly #promised = new Set<string>();

  constructor(most: number, exists: (name: string) => boolean) {
    this.#most = most;
    this.#exists = exists;
  }

  /** Keeps a place for all of these names, or answers false and keeps none. `existing` is how many exist now. */
  reserve(names: readonly string[], existing: number): boolean {
    const added = new Set(names.filter((name) => !this.#exists(name) && !this.#promised.has(name)));
    if (added.size === 0) return true;
    for (const name of this.#promised) if (this.#exists(name)) this.#promised.delete(name);
    if (existing + this.#promised.size + added.size > this.#most) return false;
    for (const name of added) this.#promised.add(name);
    return true;
  }
}
