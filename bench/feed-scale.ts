import type { FeedsAtSize } from "./feed/growth.ts";
import { counted, EVENTS_PER_POST, row } from "./feed/setup.ts";
import { type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { runTask } from "./processes.ts";

/** The largest site gets fewer events for each post, to keep its loading short. */
const MAX_EVENTS = 10_000_000;

/** How the feed's time and memory grow with the posts. Each size has one run, with no events arriving. */
export const run: Benchmark = async ({ quick }) => {
  const results: Result[] = [];
  for (const posts of quick ? [2000, 10_000] : [100_000, 1_000_000, 10_000_000]) {
    using folder = scratchFolder();
    const events = Math.min(EVENTS_PER_POST * posts, MAX_EVENTS);
    const feeds = await runTask<FeedsAtSize>("feedsAtSize", folder.path, posts, events, quick ? 5 : 200);
    const buildSeconds = await runTask<number>("feedBuildSeconds", folder.path);
    const size = `${counted(posts)} posts`;
    const note = `${counted(events)} events${feeds.fallbacks > 0 ? `; ${feeds.fallbacks} queries fell back` : ""}`;
    results.push(
      row(`${size}: feed, median`, "ms", [feeds.plainMs], { note }),
      row(`${size}: with a topic filter, median`, "ms", [feeds.byTopicMs]),
      row(`${size}: memory for each post`, "bytes", [feeds.bytesPerPost]),
      row(`${size}: building the columns after a restart`, "s", [buildSeconds]),
    );
  }
  return results;
};
