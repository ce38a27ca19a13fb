import type { Profile } from "./types.ts";

/** How many entries of a page share each related entity, or group, under a profile's cap. */
export class CapCounts<Group> {
  readonly #max: number;
  readonly #counts = new Map<Group, number>();

  constructor({ cap }: Profile, full: readonly Group[] = []) {
    this.#max = cap?.max ?? Number.POSITIVE_INFINITY;
    for (const group of full) this.#counts.set(group, this.#max);
  }

  /** The groups that have no room left. */
  get full(): Group[] {
    return [...this.#counts].flatMap(([group, count]) => (count === this.#max ? [group] : []));
  }

  findFull(groups: readonly Group[]): Group | undefined {
    return groups.find((group) => this.#counts.get(group) === this.#max);
  }

  add(groups: readonly Group[]): void {
    for (const group of groups) this.#counts.set(group, (this.#counts.get(group) ?? 0) + 1);
  }

  /** Adds the first `limit` entries that have room, and gives them. */
  take<Entry extends { groups: readonly Group[] }>(entries: readonly Entry[], limit: number): Entry[] {
    const taken: Entry[] = [];
    for (const entry of entries) {
      if (taken.length === limit) break;
      if (this.findFull(entry.groups) !== undefined) continue;
      this.add(entry.groups);
      taken.push(entry);
    }
    return taken;
  }
}
