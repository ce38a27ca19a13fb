import { join } from "node:path";
import { open } from "../../src/index.ts";
import { send } from "../claims/harness.ts";
import { tangle, unhashed } from "../claims/model.ts";
import { seededRandom } from "../support/seeded-random.ts";

const AT = Date.UTC(2025, 5, 2);
const SOURCE = "a".repeat(64);
const claims = unhashed((await tangle(seededRandom(1), 6, 2)).claims);

/** Small segments that go as soon as they may, so that the store soon holds the only copy. */
export const SHORT_LOG = { segmentSizeBytes: 4096, keepSegments: 0 };

export const storePath = (folder) => join(folder.path, "store.db");

/** Adds a little of everything to the database in a folder, over several checkpoints, and closes it. */
export async function fill(folder, options = {}, rounds = 3) {
  await using db = await open(folder.path, options);
  const from = await db.importProgress(SOURCE);
  await db.importEvents({ source: SOURCE, from, to: from + 1, events: [{ entity: 1, signal: "like", time: AT }] });
  await db.entities.put({ entity: 1, metadata: { title: "one" } });
  await send(db.claims, claims);
  for (let round = 0; round < rounds; round++) {
    await db.record(Array.from({ length: 120 }, (_, n) => ({ entity: n % (7 + round), signal: "view", time: AT })));
    await db.checkpoint();
  }
}

/** Answers that between them depend on all that `fill` wrote. */
export async function answersOf(db) {
  return {
    views: (await db.top({ by: "view.count.all", at: AT })).results,
    likes: (await db.top({ by: "like.score.24h", at: AT })).results,
    events: (await db.exportEvents({ limit: 10_000 })).events.length,
    progress: await db.importProgress(SOURCE),
    metadata: (await db.entities.get({ entity: 1, at: AT }))?.metadata,
    claims: (await db.claims.export()).claims,
  };
}

/** Opens the database in a folder, and gives its answers. */
export async function answersIn(folder, options = {}) {
  await using db = await open(folder.path, options);
  return await answersOf(db);
}
