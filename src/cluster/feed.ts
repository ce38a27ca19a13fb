import { type Clock, sleep } from "../base/clock.ts";
import { invalid } from "../base/errors.ts";
import type { Change, ChangePage, FeedService } from "../feed/service.ts";
import { compareStamps, type HybridClock } from "../log/hybrid-clock.ts";
import { PageBudget } from "../operations/page-budget.ts";
import { joinPositions, splitPosition } from "./position.ts";
import type { Router } from "./router.ts";

const POLL = { firstMs: 5, longestMs: 100 };
/** Each change carries a position that names every shard, so a page holds only so many. */
const PAGE_RECORDS = 2000;

/** The logs of all shards as one feed, in the order of their stamps. Its positions name every shard. */
export class ClusterFeed implements FeedService {
  readonly #router: Router;
  readonly #stamps: HybridClock;
  readonly #clock: Clock;

  constructor(router: Router, stamps: HybridClock, clock: Clock) {
    this.#router = router;
    this.#stamps = stamps;
    this.#clock = clock;
  }

  async read(from: string, waitMs: number): Promise<ChangePage> {
    const router = this.#router;
    const isNamed = from === "now" || from === "start";
    const starts = new Map(
      isNamed ? (await router.every((shard) => shard.end(from))).entries() : splitPosition(router, from, "from"),
    );
    const start = joinPositions(router, starts);
    if (from === "now") return { changes: [], position: start };
    if (starts.size < router.shards.length) {
      throw invalid(
        "from",
        'in a cluster, the position of a write names only its own shards; use one from the feed, "now" or "start"',
      );
    }
    const endMs = this.#clock.monotonic() + waitMs;
    for (let delayMs = POLL.firstMs; ; delayMs = Math.min(2 * delayMs, POLL.longestMs)) {
      const page = await this.#page(starts);
      if (page.position !== start || this.#clock.monotonic() >= endMs) return page;
      await sleep(this.#clock, delayMs);
    }
  }

  async #page(starts: ReadonlyMap<number, string>): Promise<ChangePage> {
    const router = this.#router;
    // What is stamped after this may have a cause that its shard took only after it was read.
    const now = this.#stamps.next();
    const parts = await router.every((shard, number) => shard.changes(starts.get(number) as string));
    const lasts = parts.flatMap(({ entries, more }) => (more ? entries.slice(-1) : []));
    const [end = now] = [now, ...lasts.map(({ stamp }) => stamp)].sort(compareStamps);
    const entries = parts
      .flatMap((part, shard) => part.entries.map((entry) => ({ ...entry, shard })))
      .filter(({ stamp }) => compareStamps(stamp, end) <= 0)
      .sort((left, right) => compareStamps(left.stamp, right.stamp));
    const positions = new Map(starts);
    const changes: Change[] = [];
    const budget = new PageBudget();
    for (const { shard, position, change } of entries.slice(0, PAGE_RECORDS)) {
      if (change) {
        const shown = { ...change, position: joinPositions(router, new Map(positions).set(shard, position)) };
        if (!budget.admits(shown)) break;
        changes.push(shown);
      }
      positions.set(shard, position);
    }
    return { changes, position: joinPositions(router, positions) };
  }
}
