import { routedStores } from "../../src/cluster/routed-stores.ts";
import { shardOf } from "../../wasm/hashes.ts";

/** Several claim stores as one, routed by the declared rules, with every call and answer passed through JSON. */
export function sharded(core, stores) {
  const plain = (value) => (value === undefined ? value : JSON.parse(JSON.stringify(value)));
  const shards = stores.map((_, shard) => shard);
  const call = async ({ shard, method, args }) => plain(await stores[shard][method](...args.map(plain)));
  const share = async (write) => (await Promise.all(shards.map((shard) => call({ ...write, shard }))))[0];
  const router = {
    shards,
    version: 1,
    call,
    shardOf: (key) => shardOf(core, key, stores.length),
    on: () => ({ share }),
  };
  return routedStores(router, { nearby() {}, checks: { claims: { verify() {} } } }).claims;
}
