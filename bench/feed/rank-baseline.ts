// The child process of rank.ts: `bun rank-baseline.ts CHECKOUT POSTS` loads the site into the ebbdb in that folder and
// sends a message. It then answers each message, a duration, with the microseconds that a `rank` takes.

import { join } from "node:path";
import type { Database } from "../../src/index.ts";
import { inBatches, LOAD_BATCH, signalEvent, userEdges } from "./load.ts";
import { HOME } from "./profiles.ts";
import { RANK_USERS, rankMicros } from "./rank-timing.ts";
import { EVENTS_PER_POST } from "./setup.ts";
import { nameOf, numbers, Site } from "./site.ts";

const METADATA_TAG = 3;

const [checkout = "", posts] = process.argv.slice(2);
const site = new Site(Number(posts));
const directory = join(checkout, "data");
const { open }: { open(path: string): Promise<Database> } = await import(join(checkout, "src/index.ts"));

/**
 * That commit takes minutes to put a million entities, so this writes their rows, as docs/format/entities.md gives them,
 * through its own store. `rank` reads no index row, so those are left out; the smaller store can only favour it.
 */
async function writeMetadataRows(): Promise<void> {
  const { loadCore } = await import(join(checkout, "wasm/core.ts"));
  const { keyPrefix } = await import(join(checkout, "wasm/keys.ts"));
  const { openStore, STORE_FILE } = await import(join(checkout, "src/platform/store-file.ts"));
  const core = await loadCore();
  const store = await openStore(join(directory, STORE_FILE), core);
  const rowOf = (post: number) => ({
    op: "put",
    namespace: "entities/item",
    key: keyPrefix(core, nameOf("item", post), METADATA_TAG),
    value: Buffer.from(JSON.stringify(site.metadata(post))),
  });
  for (const batch of inBatches(numbers(0, site.posts), 10_000)) {
    store.writeBatch(batch.map(rowOf));
    await store.flush();
  }
  await store.close();
}

// One ordinary put makes the database, and makes the kind known to it.
const empty = await open(directory);
await empty.entities.put({ entity: nameOf("item", 0), metadata: site.metadata(0) });
await empty.close();
await writeMetadataRows();

const db = await open(directory);
const last = await db.entities.get({ entity: nameOf("item", site.posts - 1) });
if (!Bun.deepEquals(last?.metadata, site.metadata(site.posts - 1))) throw new Error("the rows do not read back");
const edges = userEdges(numbers(0, RANK_USERS), (user) => site.edgesOf(user));
for (const batch of inBatches(edges, LOAD_BATCH)) await Promise.all(batch.map((edge) => db.entities.putEdge(edge)));
for (const batch of site.week(EVENTS_PER_POST * site.posts, Date.now())) await db.record(batch.map(signalEvent));
await db.defineProfile("home", HOME);
await db.compact();

process.on("message", async (durationMs: number) => process.send?.(await rankMicros(db, site, durationMs)));
process.on("disconnect", () => process.exit());
process.send?.(0);
