// The rules by which a cluster finds the shards of a call and merges their answers. One engine needs none of them.

import type { Verifier } from "../claims/verifier.ts";
import type { DomainStores } from "../database/backend.ts";
import type { WriteResult } from "../input/fields.ts";
import type { Signal } from "../signals/schema.ts";
import { mergeParts, type Slice, type SliceRequest } from "./slice.ts";

/** The shard that orders the writes that all shards share, and alone holds profiles and keys. */
export const HOME_SHARD = 0;

/** What a cluster offers to the rule of one method. */
export interface Shards<Args extends unknown[], Result> {
  /** The number of every shard. */
  readonly all: readonly number[];
  /** Calls the method on one shard. The answer to a write holds the cluster's form of its position. */
  ask(shard: number, ...args: Args): Promise<Result>;
  /** Makes the write on the home shard, which sees to it that every other shard makes it too, in the same order. */
  share(...args: Args): Promise<Result>;
  /** The shard of an entity ID or a subject. */
  shardOf(key: string): number;
  /** The stores of some shard that this node serves, if there is one. */
  nearby(): DomainStores | undefined;
  /** Waits until every write has ended, and joins their positions. A failure says how many shards stored their part. */
  joinWrites<Answer extends WriteResult>(writes: Promise<Answer>[]): Promise<{ results: Answer[]; position: string }>;
  /** Resolves once reads include the write with this position. */
  reach(position: string): Promise<void>;
  /** Keeps an answer on this node for a moment, under a name. */
  cached<Answer>(name: string, ask: () => Promise<Answer>): Promise<Answer>;
  /** Resolves once no node has an answer cached from before the write. */
  clearCachesAfter<Answer>(write: Promise<Answer>): Promise<Answer>;
  /** Every method, each routed by its own rule. */
  readonly stores: DomainStores;
  /** What a node checks a request with, before it sends any part of it to a shard. */
  readonly checks: { signals: Map<string, Signal>; claims: Verifier; now(): number };
}

/** Answers a call for a whole cluster. */
export type ShardRule<Args extends unknown[], Result> = (
  shards: Shards<Args, Result>,
  ...args: Args
) => Promise<Result>;

/** Asks the home shard. */
export function onHome<Args extends unknown[], Result>(shards: Shards<Args, Result>, ...args: Args): Promise<Result> {
  return shards.ask(HOME_SHARD, ...args);
}

/** Asks the home shard, and keeps the answer for a moment: most requests need it. Write to it by `changeOnHome`. */
export function cachedFromHome<Args extends unknown[], Result>(name: string): ShardRule<Args, Result> {
  return (shards, ...args) => shards.cached(`${name} ${args}`, () => onHome(shards, ...args));
}

/** Writes to the home shard, and resolves once no node can answer from before the write. */
export function changeOnHome<Args extends unknown[], Result>(shards: Shards<Args, Result>, ...args: Args) {
  return shards.clearCachesAfter(onHome(shards, ...args));
}

/** Asks the shard that holds an entity ID or a subject. */
export function onShardOf<Args extends unknown[]>(keyOf: (...args: Args) => string) {
  return <Result>(shards: Shards<Args, Result>, ...args: Args): Promise<Result> =>
    shards.ask(shards.shardOf(keyOf(...args)), ...args);
}

/** Asks every shard, and merges the answers. If one shard fails there is no answer. */
export function onEveryShard<Args extends unknown[], Result>(
  merge: (answers: NoInfer<Result>[]) => NoInfer<Result>,
): ShardRule<Args, Result> {
  return async (shards, ...args) => merge(await Promise.all(shards.all.map((shard) => shards.ask(shard, ...args))));
}

/** Asks every shard for a slice of a listing, and merges them. The last argument says which slice. */
export function mergedByKey<Args extends [...unknown[], SliceRequest], Item>(
  shards: Shards<Args, Slice<Item>>,
  ...args: Args
): Promise<Slice<Item>> {
  const { limit } = args.at(-1) as SliceRequest;
  const merge = (slices: Slice<Item>[]): Slice<Item> =>
    mergeParts(slices, limit, (left, right) => (left.key < right.key ? -1 : Number(left.key > right.key)));
  return onEveryShard<Args, Slice<Item>>(merge)(shards, ...args);
}

/** The items that belong to each shard, with their indexes among all the items. */
export function splitByShard<Item>(
  { shardOf }: { shardOf(key: string): number },
  items: readonly Item[],
  keyOf: (item: Item) => string,
): Map<number, { items: Item[]; indexes: number[] }> {
  const parts = new Map<number, { items: Item[]; indexes: number[] }>();
  for (const [index, item] of items.entries()) {
    const shard = shardOf(keyOf(item));
    const part = parts.get(shard) ?? { items: [], indexes: [] };
    if (part.items.push(item) === 1) parts.set(shard, part);
    part.indexes.push(index);
  }
  return parts;
}

/** Asks each shard about its own entities, and gives one answer for each entity, in their order. */
export async function gatherByEntity<Answer>(
  shards: { shardOf(key: string): number },
  entities: readonly string[],
  ask: (shard: number, entities: string[]) => Promise<Answer[]>,
): Promise<Answer[]> {
  const answers = new Array<Answer>(entities.length);
  const asked = Array.from(splitByShard(shards, entities, String), async ([shard, { items, indexes }]) => {
    for (const [at, answer] of (await ask(shard, items)).entries()) answers[indexes[at] as number] = answer;
  });
  await Promise.all(asked);
  return answers;
}
