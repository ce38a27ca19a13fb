import type { DatabaseApi } from "../../src/index.ts";
import { microsPerCall } from "../harness.ts";
import { seeded, uniform } from "../traffic.ts";
import { nameOf, numbers, type Site } from "./site.ts";

export const CANDIDATES = 200;
export const RANK_USERS = 50;

const random = seeded(9);

/** The mean microseconds to rank random posts by `home`. Both commits are timed by this one function. */
export function rankMicros(db: DatabaseApi, site: Site, durationMs: number): Promise<number> {
  // Drawn beforehand so that drawing is not measured. Together the sets name about as many posts as there are.
  const sets = numbers(0, site.posts / CANDIDATES).map(() =>
    Array.from({ length: CANDIDATES }, () => nameOf("item", uniform(site.posts, random))),
  );
  return microsPerCall(durationMs, (call) => {
    const candidates = sets[call % sets.length] as string[];
    return db.rank({ profile: "home", user: nameOf("user", call % RANK_USERS), candidates });
  });
}
