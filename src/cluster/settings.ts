import { z } from "zod";
import { sharedLogSettings } from "../shared-log/settings.ts";

/** So that a position or a cursor, which names every shard, stays short enough for a URL. */
export const MAX_SHARDS = 256;

const name = z.string().regex(/^[\w-]{1,64}$/, 'expected up to 64 of letters, digits, "_" and "-"');
const text = z.string().min(1).optional();

/** The settings of a node in a cluster. */
export const clusterSettings = {
  nats: z
    .array(z.string().regex(/^[^,\s]+$/, "expected a URL such as nats://10.0.0.1:4222"))
    .default([])
    .describe("The URLs of the NATS servers; with any, `ebbdb serve` runs as a node of a cluster."),
  node: name.optional().describe("This node's name, which no other node of the cluster may have."),
  cluster: name.default("ebbdb").describe("The cluster's name, which starts the names of its streams and subjects."),
  shards: z.int().min(1).max(MAX_SHARDS).optional().describe("How many shards a new cluster has; by default, 16."),
  replicas: z.int().min(1).max(5).default(3).describe("How many NATS servers hold each stream of a new cluster."),
  clusterKey: z
    .string()
    .min(20)
    .optional()
    .describe("A secret that all nodes share, to sign their calls with; by default, one that is kept in NATS."),
  nodeTimeoutMs: z.int().min(2000).default(4000).describe("How long a node may be silent before it loses its shards."),
  natsCredsFile: text.describe("A NATS `.creds` file."),
  natsUser: text.describe("The user to give NATS."),
  natsPassword: text.describe("That user's password."),
  natsToken: text.describe("The token to give NATS."),
  natsCaFile: text.describe("The PEM certificates to check NATS servers against; it makes TLS required."),
  natsCertFile: text.describe("This node's PEM certificate, for NATS servers that ask for one."),
  natsKeyFile: text.describe("The PEM key of that certificate."),
  ...sharedLogSettings,
};

/** The values of {@link clusterSettings}. */
export type ClusterSettings = z.output<z.ZodObject<typeof clusterSettings>>;
