// The made-up site that every feed benchmark loads. It is seeded, so each process and each run gets the same one.

import type { Metadata } from "../../src/index.ts";
import { seeded, skewed, uniform } from "../traffic.ts";

export const HOUR_MS = 3_600_000;
export const FOLLOWS = 200;
export const BLOCKS = 5;
const TOPICS = 50;
const POSTS_PER_CREATOR = 20;
const DRAFT_SHARE = 0.05;
const LIKE_SHARE = 0.1;

/** One post in `RARE_EVERY` has this topic in place of a usual one. */
export const RARE_TOPIC = TOPICS;
export const RARE_EVERY = 10_000;

/** The kinds of entity. The benchmarks know an entity by its number, and the database by `nameOf` that. */
export type Kind = "item" | "creator" | "user" | "tag" | "series";

/** An event as the benchmarks make it. */
export interface SiteEvent {
  kind: Kind;
  number: number;
  signal: string;
  timeMs: number;
}

/** One user's edges of one type. Each has the weight 1. */
export interface EdgeSet {
  type: string;
  targetKind: Kind;
  targets: number[];
}

/** An entity's ID, such as `i17` or `c4`. */
export function nameOf(kind: Kind, number: number): string {
  return `${kind[0]}${number}`;
}

/** The value of a post's `topic` field. */
export function topicName(topic: number): string {
  return `topic${topic}`;
}

/** The topic that a user filters by. Users take the topics in turn, so large and small ones are asked for alike. */
export function topicFor(user: number): number {
  return user % TOPICS;
}

/** The numbers from `from` up to, but not including, `to`. */
export function numbers(from: number, to: number): number[] {
  return Array.from({ length: to - from }, (_, index) => from + index);
}

/** Different numbers below `limit`: `count` of them, or half of all there are if that is fewer. */
export function distinct(count: number, limit: number, random: () => number): number[] {
  const drawn = new Set<number>();
  while (drawn.size < Math.min(count, limit / 2)) drawn.add(uniform(limit, random));
  return [...drawn];
}

/** The posts, as one typed array for each field, and the users and events that go with them. */
export class Site {
  readonly posts: number;
  readonly creators: number;
  readonly creatorOf: Int32Array;
  readonly topicOf: Uint8Array;
  readonly isDraft: Uint8Array;

  constructor(posts: number) {
    const random = seeded(1);
    this.posts = posts;
    this.creators = posts / POSTS_PER_CREATOR;
    this.creatorOf = new Int32Array(posts);
    this.topicOf = new Uint8Array(posts);
    this.isDraft = new Uint8Array(posts);
    for (let post = 0; post < posts; post++) {
      this.creatorOf[post] = uniform(this.creators, random);
      this.topicOf[post] = post % RARE_EVERY === RARE_EVERY / 2 ? RARE_TOPIC : skewed(TOPICS, random);
      this.isDraft[post] = random() < DRAFT_SHARE ? 1 : 0;
    }
  }

  metadata(post: number): Metadata & Record<"creator" | "topic" | "status", string> {
    return {
      creator: nameOf("creator", this.creatorOf[post] as number),
      topic: topicName(this.topicOf[post] as number),
      status: this.isDraft[post] ? "draft" : "published",
    };
  }

  /** The creators whom a user follows and blocks. */
  edgesOf(user: number, follows: number = FOLLOWS): EdgeSet[] {
    const random = seeded(1_000_000 + user);
    return [
      { type: "follows", targetKind: "creator", targets: distinct(follows, this.creators, random) },
      { type: "blocks", targetKind: "creator", targets: distinct(BLOCKS, this.creators, random) },
    ];
  }

  /** A view or a like, on a post drawn by Zipf's law. */
  event(timeMs: number, random: () => number): SiteEvent {
    const signal = random() < LIKE_SHARE ? "like" : "view";
    return { kind: "item", number: skewed(this.posts, random), signal, timeMs };
  }

  /** Batches of events, oldest first, spread evenly over the week before `endMs`. */
  *week(events: number, endMs: number): Generator<SiteEvent[]> {
    const random = seeded(2);
    const timeOf = (index: number): number => Math.floor(endMs - (168 * HOUR_MS * (events - index)) / events);
    for (let from = 0; from < events; from += 2000) {
      yield numbers(from, Math.min(from + 2000, events)).map((index) => this.event(timeOf(index), random));
    }
  }
}
