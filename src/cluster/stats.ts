import type { Stats } from "../database/backend.ts";
import type { Database } from "../database/database.ts";

/** The figures of a database that may be a node of a cluster. */
export interface ClusterStats extends Stats {
  cluster?: NodeStats;
}

/** A database that is a node of a cluster. */
export interface ClusterDatabase extends Database {
  /** Asks every node how it is. */
  clusterStatus(): Promise<ClusterStatus>;
}

/** A shard, as its owner sees it. */
export interface ShardLoad {
  shard: number;
  appliedSeqno: number;
  /** Writes that wait for the stream. */
  pendingBytes: number;
  /** What a node that took over would replay after the newest snapshot. */
  tailRecords: number;
  tailBytes: number;
  snapshotBytes: number;
  /** Since this node took the shard. */
  snapshots: number;
  snapshotFailures: number;
  /** Why it refuses writes, if it does. */
  problem: string | null;
}

/** One node's figures. Counts run from the start of its process. */
export interface NodeStats {
  node: string;
  nodes: number;
  shards: number;
  /** Shards whose owner is not the node that they are assigned to, or is gone. */
  unsettledShards: number;
  clockSkewMs: number;
  problem: string | null;
  served: ShardLoad[];
  takeovers: number;
  fenced: number;
  localCalls: number;
  forwardedCalls: number;
  misses: number;
  failedCalls: number;
}

/** A cluster, as one of its nodes sees it. */
export interface ClusterStatus {
  cluster: string;
  /** The node that answered. */
  node: string;
  /** Whether every node is up and every shard is served by the node that it is assigned to. */
  healthy: boolean;
  nodes: {
    name: string;
    state: "up" | "draining" | "unreachable";
    shards: number;
    clockSkewMs: number | null;
    problem: string | null;
  }[];
  shards: {
    shard: number;
    state: "serving" | "moving" | "unavailable";
    owner: string | null;
    assigned: string | null;
    appliedSeqno: number | null;
    tailRecords: number | null;
    tailBytes: number | null;
  }[];
}
