import type { Database } from "../../database/database.ts";

const TITLES = {
  food: [
    "A sourdough starter in five days",
    "Why onions take so long to brown",
    "Cold brew, measured",
    "Ten dinners from one pot of beans",
    "Sharpening a kitchen knife",
    "Pickling the last of the harvest",
    "Flatbread without an oven",
    "What salt does to dough",
  ],
  outdoors: [
    "Reading a tide table",
    "A field guide to rock pools",
    "Packing for three days on foot",
    "Five knots worth knowing",
    "Finding north without a compass",
    "Swimming through the winter",
    "Birds of the estuary",
    "Fixing a flat by the roadside",
  ],
  science: [
    "How lighthouses bend light",
    "The slow drift of the Moon",
    "What a half-life measures",
    "Why the sea is salty",
    "Mapping the ocean floor",
    "A year of weather in one chart",
    "How bees choose a home",
    "Counting rings in old timber",
  ],
  making: [
    "Cutting a dovetail by hand",
    "Mending a wool jumper",
    "A bookshelf from one plank",
    "Glazes from wood ash",
    "Binding a notebook",
    "Restoring a cast-iron pan",
    "Soldering for beginners",
    "Printing with linoleum",
  ],
  garden: [
    "Tomatoes on a north balcony",
    "Compost that does not smell",
    "Pruning an apple tree",
    "Saving seed for next year",
    "A pond in a half barrel",
    "Herbs that survive neglect",
    "Catching the rain",
    "What to sow in the cold",
  ],
};

const CREATORS = 8;
/** The users that have edges. */
const FOLLOWERS = 10;

/** A neutral name such as `agent-07`, counting from 1. */
export function numbered(prefix: string, index: number): string {
  return `${prefix}-${String(index + 1).padStart(2, "0")}`;
}

/** The articles of a made-up site. */
export const POSTS: readonly { id: string; title: string; topic: string; creator: string }[] = Object.entries(TITLES)
  .flatMap(([topic, titles]) => titles.map((title) => ({ title, topic })))
  .map((post, index) => ({
    ...post,
    id: numbered("post", index),
    creator: numbered("studio", (index * 3) % CREATORS),
  }));

/** The search queries of the site's visitors. */
export const QUERIES: readonly string[] = [
  "tide table, sourdough, knots, compost, dovetail, cold brew, rock pools, pruning, half-life, bookbinding, bees",
  "cast iron, seed saving, flatbread, lighthouses, soldering, rain barrel, winter swimming, linocut, moon, pickles",
].flatMap((line) => line.split(", "));

/** Stores the signal, metadata, edges and profiles that the generated traffic goes with. */
export async function storeCatalog(db: Database): Promise<void> {
  const follows = (user: number, creator: number): Promise<unknown> =>
    db.entities.putEdge({
      kind: "user",
      entity: numbered("user", user),
      type: "follows",
      targetKind: "creator",
      target: numbered("studio", creator % CREATORS),
    });
  await Promise.all([
    db.defineSignal("search", { halfLives: ["10s", "1m", "10m"] }),
    ...POSTS.map(({ id, ...post }, index) =>
      db.entities.put({ entity: id, metadata: { ...post, minutes: 3 + ((index * 7) % 12), generated: true } }),
    ),
    ...Array.from({ length: FOLLOWERS }, (_, user) => [follows(user, user), follows(user, user + 3)]).flat(),
    db.defineProfile("rising", {
      terms: [
        { name: "momentum", ratio: { of: "view.score.1h", to: "view.score.24h", smoothing: 100 }, weight: 20 },
        { name: "audience", measure: "view.score.1h", scale: "log", weight: 0.2 },
      ],
    }),
    db.defineProfile("home", {
      related: { creator: { kind: "creator", field: "creator" } },
      terms: [
        { name: "popular", measure: "view.score.24h", scale: "log", weight: 0.5 },
        { name: "liked", ratio: { of: "like.score.7d", to: "view.score.7d", prior: 0.05, smoothing: 20 }, weight: 12 },
        { name: "shared", measure: "share.score.24h", scale: "log", weight: 0.3 },
        { name: "known creator", measure: "share.score.7d", via: "creator", scale: "log", weight: 0.1 },
        { name: "followed", edge: "follows", via: "creator", weight: 2 },
      ],
      cap: { via: "creator", max: 3 },
    }),
  ]);
}
