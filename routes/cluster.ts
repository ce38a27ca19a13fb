import { EbbdbError } from "../src/base/errors.ts";
import type { ClusterDatabase, ClusterStats, NodeStats, ShardLoad } from "../src/cluster/stats.ts";
import { clusterStatus } from "../src/cluster/stats.ts";
import type { Api } from "./app.ts";
import { formatMetric, type Series } from "./prometheus.ts";

// biome-ignore format: one metric a line
const NODE_METRICS: [name: string, help: string, read: (node: NodeStats) => number][] = [
  ["nodes", "Nodes in the shard map.", (node) => node.nodes],
  ["shards", "Shards in the cluster.", (node) => node.shards],
  ["owned_shards", "Shards that this node serves.", (node) => node.served.length],
  ["unsettled_shards", "Shards that are moving or have no live owner.", (node) => node.unsettledShards],
  ["clock_skew_seconds", "How far this node's clock is ahead of NATS.", (node) => node.clockSkewMs / 1000],
  ["takeovers_total", "Shards that this node has taken.", (node) => node.takeovers],
  ["fenced_total", "Shards that this node found another had written to.", (node) => node.fenced],
  ["local_calls_total", "Calls to this node's own shards.", (node) => node.localCalls],
  ["forwarded_calls_total", "Calls to other nodes' shards.", (node) => node.forwardedCalls],
  ["misses_total", "Calls that did not find their shard where the map had it.", (node) => node.misses],
  ["failed_calls_total", "Calls that could not reach their shard.", (node) => node.failedCalls],
];

// biome-ignore format: one metric a line
const SHARD_METRICS: [name: string, help: string, read: (shard: ShardLoad) => number][] = [
  ["shard_writable", "1 for each shard that this node serves, while it takes writes.", (shard) => Number(shard.problem === null)],
  ["append_lag_bytes", "Writes that wait for the stream.", (shard) => shard.pendingBytes],
  ["snapshot_lag_records", "Records that a successor would replay.", (shard) => shard.tailRecords],
  ["snapshot_lag_bytes", "Bytes that a successor would replay.", (shard) => shard.tailBytes],
  ["snapshot_bytes", "Size of the newest snapshot.", (shard) => shard.snapshotBytes],
  ["snapshots_total", "Snapshots that were published.", (shard) => shard.snapshots],
  ["snapshot_failures_total", "Snapshots that failed.", (shard) => shard.snapshotFailures],
];

/** A node's part of `/metrics`; nothing for a database that is no cluster. */
export function formatClusterMetrics({ cluster }: ClusterStats): string {
  if (cluster === undefined) return "";
  const ofNode = NODE_METRICS.map(([name, help, read]) =>
    formatMetric(`ebbdb_cluster_${name}`, help, [[{}, read(cluster)]]),
  );
  const ofShards = SHARD_METRICS.map(([name, help, read]) => {
    const series = cluster.served.map((load): Series => [{ shard: load.shard }, read(load)]);
    return formatMetric(`ebbdb_cluster_${name}`, help, series);
  });
  return [...ofNode, ...ofShards].join("");
}

/** Adds the cluster's status. */
export function registerClusterRoute(api: Api): void {
  api.route(
    {
      at: "GET /v1/cluster",
      name: "getClusterStatus",
      summary: "Read the state of a cluster's nodes and shards",
      description: "A server that is not a node of a cluster answers 404.",
      scope: "read",
      answer: clusterStatus,
    },
    () => {
      const status = (api.db as Partial<ClusterDatabase>).clusterStatus?.();
      if (status) return status;
      throw new EbbdbError("not_found", "this server is not a node of a cluster; start one with --nats and --node");
    },
  );
}
