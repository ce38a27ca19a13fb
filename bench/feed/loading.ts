import { alternate, type Result } from "../harness.ts";
import { LOAD_BATCH, loadEdges, loadPosts, type UserEdge } from "./load.ts";
import { counted, row, type Setup } from "./setup.ts";
import { elapsedMs } from "./timing.ts";

type LoadPart = (from: number, to: number) => unknown;

/** Each run loads the next part of the items into the same store, so later runs meet larger indexes on both sides. */
function ratesByPart({ db, peer, runs }: Setup, items: number, ours: LoadPart, theirs: LoadPart) {
  const side = (load: LoadPart, checkpoint: () => unknown) => {
    let run = 0;
    return async (): Promise<number> => {
      const [from, to] = [Math.floor((items * run) / runs), Math.floor((items * ++run) / runs)];
      const loadMs = await elapsedMs(() => load(from, to));
      return ((to - from) * 1000) / (loadMs + (await elapsedMs(checkpoint)));
    };
  };
  return alternate(runs, { ours: side(ours, () => db.checkpoint()), theirs: side(theirs, () => peer.checkpoint()) });
}

/** Loads the posts and the edges into both stores, with one writer each, and gives the rates. */
export async function measureLoading(setup: Setup, edges: readonly UserEdge[]): Promise<Result[]> {
  const { db, peer, site } = setup;
  const postRates = await ratesByPart(
    setup,
    site.posts,
    (from, to) => loadPosts(db, site, from, to),
    (from, to) => peer.loadPosts(site, from, to),
  );
  const edgeRates = await ratesByPart(
    setup,
    edges.length,
    (from, to) => loadEdges(db, edges.slice(from, to)),
    (from, to) => peer.loadEdges(edges.slice(from, to)),
  );
  return [
    row(`Loading metadata, durable, batches of ${LOAD_BATCH}`, "posts/s", postRates.ours, {
      better: "higher",
      peers: [{ name: "SQLite with two indexes", samples: postRates.theirs, target: 1 }],
      note: `${counted(site.posts)} posts, a part in each run`,
    }),
    row(`Loading edges, durable, batches of ${LOAD_BATCH}`, "edges/s", edgeRates.ours, {
      better: "higher",
      peers: [{ name: "SQLite, indexed from both ends", samples: edgeRates.theirs, target: 1 }],
      note: `${counted(edges.length)} edges, a part in each run`,
    }),
  ];
}
