import type { DomainStores } from "../database/backend.ts";
import { DOMAINS } from "../database/domains.ts";
import type { WriteResult } from "../input/fields.ts";
import { HOME_SHARD, type ShardRule, type Shards } from "../operations/shards.ts";
import { joinWrites, withClusterPosition } from "./position.ts";
import type { Router } from "./router.ts";

type AnyShards = Shards<unknown[], unknown>;
type Declared = { shards?: ShardRule<unknown[], unknown>; writes?: boolean };

/** The stores of a whole cluster. Each method goes to its shards by the rule that is declared for it. */
export function routedStores(
  router: Router,
  node: Pick<AnyShards, "nearby" | "reach" | "cached" | "clearCachesAfter" | "checks">,
): DomainStores {
  const stores = {} as DomainStores;
  const common = {
    ...node,
    stores,
    all: router.shards,
    shardOf: (key) => router.shardOf(key),
    joinWrites: (writes) => joinWrites(router, writes),
  } satisfies Omit<AnyShards, "ask" | "share">;

  function routed(store: keyof DomainStores, method: string, rule: ShardRule<unknown[], unknown>, writes: boolean) {
    const shards: AnyShards = {
      ...common,
      ask(shard, ...args) {
        const answer = router.call({ shard, store, method, args, writes });
        return writes ? withClusterPosition(router, shard, answer as Promise<WriteResult>) : answer;
      },
      share: (...args) => withClusterPosition(router, HOME_SHARD, router.on(HOME_SHARD).share({ store, method, args })),
    };
    return (...args: unknown[]) => rule(shards, ...args);
  }

  for (const store of Object.keys(DOMAINS) as (keyof DomainStores)[]) {
    const { operations, calls } = DOMAINS[store];
    const methods = Object.entries({ ...operations, ...calls } as Record<string, Declared>).flatMap(
      ([method, { shards, writes = false }]) => (shards ? [[method, routed(store, method, shards, writes)]] : []),
    );
    Object.assign(stores, { [store]: Object.fromEntries(methods) });
  }
  return stores;
}
