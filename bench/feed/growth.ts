// The tasks of feed-scale.ts, each of which runs in a process of its own.

import { type Options, open } from "../../src/index.ts";
import { bytesPerPost } from "./home.ts";
import { loadSite } from "./load.ts";
import { feedQuery } from "./profiles.ts";
import { numbers, Site, topicFor } from "./site.ts";
import { elapsedMs, feedFigure, medianMs, untilBuilt } from "./timing.ts";

/** The largest budget there is, since the default one does not hold ten million posts. */
const OPTIONS: Options = { feedMemoryBytes: 1.5 * 2 ** 30 };

/** What `feedsAtSize` finds. */
export interface FeedsAtSize {
  plainMs: number;
  byTopicMs: number;
  bytesPerPost: number;
  fallbacks: number;
}

/** Loads a site, and times `queries` feeds of each sort, each for a user who has not asked before. */
export async function feedsAtSize(directory: string, posts: number, events: number, queries: number) {
  const site = new Site(posts);
  await using db = await open(directory, OPTIONS);
  await loadSite(db, site, 3 * queries, events, Date.now());
  await db.compact();
  await untilBuilt([db], feedQuery(0, topicFor(0)));
  const plain = (user: number): Promise<unknown> => db.top(feedQuery(user));
  const byTopic = (user: number): Promise<unknown> => db.top(feedQuery(user, topicFor(user)));
  await medianMs(numbers(0, queries), (user) => plain(user).then(() => byTopic(user)));
  const before = await feedFigure([db], "fallbacks");
  return {
    plainMs: await medianMs(numbers(queries, 2 * queries), plain),
    byTopicMs: await medianMs(numbers(2 * queries, 3 * queries), byTopic),
    bytesPerPost: await bytesPerPost({ db, site }),
    fallbacks: (await feedFigure([db], "fallbacks")) - before,
  } satisfies FeedsAtSize;
}

/** The seconds from an open database to finished columns for `home`. */
export async function feedBuildSeconds(directory: string): Promise<number> {
  await using db = await open(directory, OPTIONS);
  return (await elapsedMs(() => untilBuilt([db], feedQuery(0)))) / 1000;
}
