import type { EbbdbError } from "../base/errors.ts";
import type { Router } from "./router.ts";
import type { ShardHost } from "./shard-host.ts";
import { nameOf, type ShardMap } from "./shard-map.ts";
import type { ClusterStatus, NodeStats } from "./stats.ts";
import type { Topology } from "./topology.ts";

/** A node's own figures, but for those of its router. */
export function describeNode(
  topology: Topology,
  host: ShardHost,
  failure: EbbdbError | undefined,
): Omit<NodeStats, keyof Router["counts"]> {
  const { members, shards } = topology.map;
  const served = Array.from(host.served, ([shard, { replica }]) => {
    const { tailRecords, tailBytes, bytes, count, failures } = replica.snapshots.stats;
    const load = { appliedSeqno: replica.local.engine.appliedSeqno, pendingBytes: replica.log.pendingBytes };
    const snapshots = { tailRecords, tailBytes, snapshotBytes: bytes, snapshots: count, snapshotFailures: failures };
    return { shard, ...load, ...snapshots, problem: replica.failure?.message ?? null };
  });
  const settled = shards.filter(
    ({ owner, assigned }) => owner && topology.isMember(owner) && nameOf(owner) === assigned,
  );
  return {
    node: topology.name,
    nodes: members.length,
    shards: shards.length,
    unsettledShards: shards.length - settled.length,
    clockSkewMs: topology.skewMs,
    problem: failure?.message ?? null,
    served: served.sort((left, right) => left.shard - right.shard),
    ...host.counts,
  };
}

/** Puts the map together with what each of its members said, if it answered. */
export function describeCluster(
  map: ShardMap,
  answers: readonly (NodeStats | undefined)[],
): Omit<ClusterStatus, "cluster" | "node"> {
  const nodes = map.members.map(({ name, draining }, index): ClusterStatus["nodes"][number] => {
    const { served = [], clockSkewMs = null, problem = null } = answers[index] ?? {};
    const state = answers[index] === undefined ? "unreachable" : draining ? "draining" : "up";
    return { name, state, shards: served.length, clockSkewMs, problem };
  });
  const shards = map.shards.map(({ owner: id, assigned }, shard): ClusterStatus["shards"][number] => {
    const load = answers[map.members.findIndex((member) => member.id === id)]?.served.find(
      (one) => one.shard === shard,
    );
    const { appliedSeqno = null, tailRecords = null, tailBytes = null } = load ?? {};
    const owner = id && nameOf(id);
    const state = load?.problem !== null ? "unavailable" : owner === assigned ? "serving" : "moving";
    return { shard, state, owner, assigned, appliedSeqno, tailRecords, tailBytes };
  });
  const allUp = nodes.every(({ state, problem }) => state === "up" && problem === null);
  return { healthy: allUp && shards.every(({ state }) => state === "serving"), nodes, shards };
}
