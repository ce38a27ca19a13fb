import { z } from "zod";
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

const text = z.string().nullable();
const figure = z.int().nullable();

/** A cluster, as one of its nodes sees it. */
export type ClusterStatus = z.output<typeof clusterStatus>;
export const clusterStatus = z.object({
  cluster: z.string(),
  node: z.string().describe("The node that answered."),
  healthy: z.boolean().describe("Whether every node is up and every shard is served where it is assigned."),
  nodes: z.array(
    z.object({
      name: z.string(),
      state: z.enum(["up", "draining", "unreachable"]),
      shards: z.int(),
      clockSkewMs: figure,
      problem: text,
    }),
  ),
  shards: z.array(
    z.object({
      shard: z.int(),
      state: z.enum(["serving", "moving", "unavailable"]),
      owner: text,
      assigned: text,
      appliedSeqno: figure,
      tailRecords: figure.describe("The records after the newest snapshot."),
      tailBytes: figure,
    }),
  ),
});
