import { utf8Length } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";

/** The size of a value as JSON in UTF-8. */
export function jsonBytes(value: unknown): number {
  return utf8Length(JSON.stringify(value) ?? "");
}

/** Ends a page before its items pass a size. The first always fits, so that paging moves on. */
export class PageBudget {
  readonly #pageBytes: number;
  #bytes = 0;
  #unmeasured: unknown[] = [];
  #mostUnmeasuredBytes = 0;

  constructor(pageBytes: number = LIMITS.pageBytes) {
    this.#pageBytes = pageBytes;
  }

  /**
   * Counts an item, and says whether the page has room for it. Once one is refused, all later ones are.
   * With `mostBytes`, a cheap bound on its size, the item is measured only if the page may be getting full.
   */
  admits(item: unknown, mostBytes: number = Number.POSITIVE_INFINITY): boolean {
    const isFirst = this.#unmeasured.push(item) === 1 && this.#bytes === 0;
    this.#mostUnmeasuredBytes += mostBytes + 1;
    if (this.#bytes + this.#mostUnmeasuredBytes <= this.#pageBytes) return true;
    for (const one of this.#unmeasured.splice(0)) this.#bytes += jsonBytes(one) + 1;
    this.#mostUnmeasuredBytes = 0;
    return isFirst || this.#bytes <= this.#pageBytes;
  }
}

/** The leading items that fit a page, as `show` makes them. It is not called past the first that does not fit. */
export function fitPage<Item, Shown>(items: readonly Item[], show: (item: Item) => Shown): Shown[] {
  const budget = new PageBudget();
  const page: Shown[] = [];
  for (const item of items) {
    const shown = show(item);
    if (!budget.admits(shown)) break;
    page.push(shown);
  }
  return page;
}
