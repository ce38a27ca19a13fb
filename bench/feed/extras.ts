// Data that only the further profiles read. It is added late, so that the rows before it measure the plain site.

import type { DatabaseApi } from "../../src/index.ts";
import { seeded, skewed, uniform } from "../traffic.ts";
import { inBatches } from "./load.ts";
import { distinct, type EdgeSet, HOUR_MS, nameOf, numbers, type Site, type SiteEvent } from "./site.ts";

const TAGS = 2000;
const WORDS = 5000;
const POSTS_PER_SERIES = 100;

/** The entities that each post is related to: `width` places for each post, with -1 in those that are empty. */
export interface Links {
  width: number;
  targets: Int32Array;
}

/** The entities that one post is related to. */
export function linksOf({ width, targets }: Links, post: number): number[] {
  return [...new Set(targets.subarray(post * width, (post + 1) * width))].filter((target) => target >= 0);
}

/** A word for a title, or to search for, drawn by Zipf's law. */
export function drawWord(random: () => number): string {
  return `word${skewed(WORDS, random)}`;
}

/** Every second post has a title and up to three tags, and every fourth has an edge to a series. */
export class Extras {
  readonly tags: Links;
  readonly series: Links;
  readonly #site: Site;

  constructor(site: Site) {
    const random = seeded(3);
    const links = (width: number, every: number, draw: () => number): Links => ({
      width,
      targets: new Int32Array(site.posts * width).map((_, place) => (Math.floor(place / width) % every ? -1 : draw())),
    });
    this.#site = site;
    this.tags = links(3, 2, () => skewed(TAGS, random));
    this.series = links(1, 4, () => uniform(site.posts / POSTS_PER_SERIES, random));
  }

  /** A user's edges to tags, to series and straight to posts. */
  edgesOf(user: number): EdgeSet[] {
    const [random, { posts }] = [seeded(2_000_000 + user), this.#site];
    // Hidden posts are popular ones, since only those would otherwise have been on the page.
    const hidden = new Set(numbers(0, 10).map(() => skewed(posts, random)));
    return [
      { type: "likes", targetKind: "tag", targets: distinct(20, TAGS, random) },
      { type: "subscribes", targetKind: "series", targets: distinct(30, posts / POSTS_PER_SERIES, random) },
      { type: "saves", targetKind: "item", targets: distinct(30, posts, random) },
      { type: "hides", targetKind: "item", targets: [...hidden] },
    ];
  }

  /** Two shares for each creator on average, over the last week. */
  shares(): SiteEvent[] {
    const [random, nowMs, { creators }] = [seeded(4), Date.now(), this.#site];
    return numbers(0, 2 * creators).map(() => ({
      kind: "creator",
      number: skewed(creators, random),
      signal: "share",
      timeMs: nowMs - uniform(168 * HOUR_MS, random),
    }));
  }

  /** Stores the titles, the tags and the edges to series. */
  async load(db: DatabaseApi): Promise<void> {
    const [random, site] = [seeded(5), this.#site];
    const posts = numbers(0, site.posts);
    const tagged = (post: number) => {
      const tags = linksOf(this.tags, post).map((tag) => nameOf("tag", tag));
      const title = Array.from({ length: 4 }, () => drawWord(random)).join(" ");
      return { entity: nameOf("item", post), metadata: { ...site.metadata(post), tags, title } };
    };
    const inSeries = (post: number) => {
      const target = nameOf("series", this.series.targets[post] as number);
      return { kind: "item", entity: nameOf("item", post), type: "part-of", targetKind: "series", target };
    };
    const having = (links: Links): number[] => posts.filter((post) => links.targets[post * links.width] !== -1);
    for (const batch of inBatches(having(this.tags), 2000)) await db.entities.put(batch.map(tagged));
    for (const batch of inBatches(having(this.series), 2000)) await db.entities.putEdge(batch.map(inSeries));
  }
}
