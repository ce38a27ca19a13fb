import type { Profile, Term, TopQuery } from "../../src/index.ts";
import { nameOf, topicName } from "./site.ts";

export const PAGE = 20;

const creator = { kind: "creator", field: "creator" };
const published = { status: "published" };
const blocked = { edge: "blocks", via: "creator" };
const popular: Term = { measure: "like.score.24h", scale: "log" };
const quality: Term = { ratio: { of: "like.score.7d", to: "view.score.7d", prior: 0.05, smoothing: 20 } };
const rising: Term = { ratio: { of: "view.score.1h", to: "view.score.24h", smoothing: 10 } };
const followed: Term = { edge: "follows", via: "creator" };

/** The profile of docs/feed-guide.md. */
export const HOME: Profile = {
  related: { creator },
  terms: [popular, { ...quality, weight: 8 }, rising, { ...followed, weight: 6 }],
  filter: published,
  exclude: [blocked],
  cap: { via: "creator", max: 1 },
};

/** Five profiles, each with something that `HOME` lacks. The first is that of docs/profiles.md. */
export const OTHER_PROFILES: { name: string; about: string; profile: Profile }[] = [
  {
    name: "reference",
    about: "a measure through `via`",
    profile: {
      related: { creator },
      terms: [
        popular,
        { ...quality, weight: 4 },
        rising,
        { measure: "share.score.7d", via: "creator", scale: "log", weight: 0.2 },
        { ...followed, weight: 2 },
      ],
      filter: published,
      exclude: [blocked, { edge: "hides" }],
      cap: { via: "creator", max: 2 },
    },
  },
  {
    name: "windows",
    about: "a ratio of 24h counts and a 1h velocity",
    profile: {
      ...HOME,
      terms: [
        { ratio: { of: "like.count.24h", to: "view.count.24h", prior: 0.05, smoothing: 20 }, weight: 8 },
        { measure: "view.velocity.1h", scale: "log" },
        { ...followed, weight: 4 },
      ],
    },
  },
  {
    name: "negative",
    about: "likes less views",
    profile: {
      ...HOME,
      terms: [{ measure: "like.score.24h" }, { measure: "view.score.24h", weight: -0.12 }, { ...followed, weight: 3 }],
    },
  },
  {
    name: "tags",
    about: "several tags a post, with a cap on each",
    profile: {
      related: { tags: { kind: "tag", field: "tags" } },
      terms: [popular, { ...quality, weight: 8 }, { edge: "likes", via: "tags", weight: 4 }],
      filter: published,
      cap: { via: "tags", max: 2 },
    },
  },
  {
    name: "edges",
    about: "a relation by edges, and edges from the user to posts",
    profile: {
      related: { series: { kind: "series", edge: "part-of" } },
      terms: [popular, rising, { edge: "subscribes", via: "series", weight: 5 }, { edge: "saves", weight: 6 }],
      filter: published,
      exclude: [{ edge: "hides" }],
      cap: { via: "series", max: 2 },
    },
  },
];

/** The query for a user's first page. It has no `at`, as an application's would not. */
export function feedQuery(user: number, topic?: number, profile = "home"): TopQuery {
  const query = { profile, user: nameOf("user", user), limit: PAGE };
  return topic === undefined ? query : { ...query, filter: { topic: topicName(topic) } };
}
