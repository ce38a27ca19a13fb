import { cpSync } from "node:fs";
import { type Database, type Options, open, type SignalEvent } from "../../src/index.ts";
import { alternate, type Result, scratchFolder } from "../harness.ts";
import { ingestRate } from "../ingest.ts";
import { BATCH_EVENTS, pacedLatencies, seeded } from "../traffic.ts";
import { inBatches } from "./load.ts";
import { feedQuery } from "./profiles.ts";
import { row, type Setup } from "./setup.ts";
import { nameOf, numbers, type Site } from "./site.ts";
import { feedFigure, untilBuilt, untilQuiet } from "./timing.ts";

/** Many feeds, whose own work counts against ingest too; and a few, which leaves the upkeep of the columns. */
const FEEDS_A_SECOND = { many: 50, few: 2 };

/** Opens a copy of the database with every post hot, as a server that has been up for a while has them. */
async function openCopy(stack: AsyncDisposableStack, directory: string, site: Site, options: Options) {
  const copy = stack.use(scratchFolder());
  cpSync(directory, copy.path, { recursive: true });
  const db = stack.use(await open(copy.path, options));
  const scorers = ["view", "like"].map((signal) => db.scorer({ by: `${signal}.score.24h` }));
  for (const posts of inBatches(numbers(0, site.posts), 1000)) {
    const ids = posts.map((post) => nameOf("item", post));
    for (const score of scorers) score(ids);
  }
  return db;
}

/** Gives a function that writes a database's next batch. Each database gets the same batches. */
function writerOf(db: Database, site: Site): () => Promise<unknown> {
  const random = seeded(10);
  const event = (): SignalEvent => {
    const { number, signal } = site.event(0, random);
    return { entity: nameOf("item", number), signal };
  };
  return () => db.record(Array.from({ length: BATCH_EVENTS }, event));
}

/** Events written flat out while feeds are served, beside the same data with no columns and no queries. */
export async function measureIngest({ site, users, runs, quick }: Setup, directory: string): Promise<Result[]> {
  await using stack = new AsyncDisposableStack();
  // A copy for each side, since a database slows as its entities gather buckets.
  const many = await openCopy(stack, directory, site, {});
  const few = await openCopy(stack, directory, site, {});
  const without = await openCopy(stack, directory, site, { feedMemoryBytes: 0 });
  for (const db of [many, few]) await untilBuilt([db], feedQuery(0));
  Bun.spawnSync(["sync"]);

  const durationMs = quick ? 200 : 2000;
  const fallbacksBefore = await feedFigure([many, few], "fallbacks");
  let asked = 0;
  const side = (db: Database, feedsASecond?: number) => {
    const write = writerOf(db, site);
    const ask = (): Promise<unknown> => db.top(feedQuery(asked++ % users));
    return async (): Promise<number> => {
      await untilQuiet([many, few, without]);
      const asking = feedsASecond && pacedLatencies(durationMs, feedsASecond, ask);
      return (await Promise.all([ingestRate(db, durationMs, write), asking]))[0];
    };
  };
  const sides = { many: side(many, FEEDS_A_SECOND.many), few: side(few, FEEDS_A_SECOND.few), without: side(without) };
  await alternate(1, sides);
  // The rate swings with the merges that fall into a run, so there are more runs than elsewhere.
  const rates = await alternate(quick ? runs : 5 * runs, sides);
  const fallbacks = (await feedFigure([many, few], "fallbacks")) - fallbacksBefore;
  return (["many", "few"] as const).map((load) =>
    row(`Durable ingest while ${FEEDS_A_SECOND[load]} feeds a second are served`, "events/s", rates[load], {
      better: "higher",
      peers: [{ name: "`feedMemoryBytes: 0` and no feeds", samples: rates.without, target: 0.85 }],
      note: fallbacks > 0 ? `${fallbacks} feeds fell back` : undefined,
    }),
  );
}
