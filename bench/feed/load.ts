// Puts the site into a database, in this process or behind a client.

import type { DatabaseApi, SignalEvent } from "../../src/index.ts";
import { HOME } from "./profiles.ts";
import { type EdgeSet, nameOf, numbers, type Site, type SiteEvent } from "./site.ts";

/** Posts or edges in one durable write. */
export const LOAD_BATCH = 500;

/** An edge as `putEdge` takes it. */
export type UserEdge = Record<"kind" | "entity" | "type" | "targetKind" | "target", string>;

/** Cuts a list into batches. */
export function* inBatches<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let from = 0; from < items.length; from += size) yield items.slice(from, from + size);
}

/** The edges of some users, one by one. */
export function userEdges(users: readonly number[], edgesOf: (user: number) => EdgeSet[]): UserEdge[] {
  return users.flatMap((user) => {
    const entity = nameOf("user", user);
    return edgesOf(user).flatMap(({ type, targetKind, targets }) =>
      targets.map((target) => ({ kind: "user", entity, type, targetKind, target: nameOf(targetKind, target) })),
    );
  });
}

/** An event as `record` takes it. */
export function signalEvent({ kind, number, signal, timeMs }: SiteEvent): SignalEvent {
  return { kind, entity: nameOf(kind, number), signal, time: timeMs };
}

/** Stores the metadata of the posts from `from` up to `to`, one batch after another. */
export async function loadPosts(db: DatabaseApi, site: Site, from: number, to: number, size = LOAD_BATCH) {
  for (let first = from; first < to; first += size) {
    const posts = numbers(first, Math.min(first + size, to));
    await db.entities.put(posts.map((post) => ({ entity: nameOf("item", post), metadata: site.metadata(post) })));
  }
}

/** Stores edges, one batch after another. */
export async function loadEdges(db: DatabaseApi, edges: readonly UserEdge[], size = LOAD_BATCH): Promise<void> {
  for (const batch of inBatches(edges, size)) await db.entities.putEdge(batch);
}

/** Loads a whole site and defines `home`, in large batches, where the loading is not what is measured. */
export async function loadSite(db: DatabaseApi, site: Site, users: number, events: number, endMs: number) {
  const edges = userEdges(numbers(0, users), (user) => site.edgesOf(user));
  await loadPosts(db, site, 0, site.posts, 5000);
  await loadEdges(db, edges, 5000);
  for (const batch of site.week(events, endMs)) await db.record(batch.map(signalEvent));
  await db.defineProfile("home", HOME);
}
