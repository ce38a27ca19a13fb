// Every setting of version 1, each with a value that is not its default. Deno and workerd load this file too.

export const JOURNAL = {
  segmentSizeBytes: 1 << 20,
  maxSegments: 50,
  keepSegments: 3,
  flushRecords: 100,
  flushDelayMs: 5,
  eventualFlushDelayMs: 50,
  maxQueuedBytes: 1 << 22,
};

export const DATABASE = {
  ...JOURNAL,
  checkpointIntervalMs: 20_000,
  checkpointRecords: 1000,
  checkpointBytes: 1 << 21,
  maxWaitingWriters: 100,
  maxWaitMs: 6000,
  storeCacheBytes: 1 << 20,
  maxHot: 1000,
  hotIdleMs: 600_000,
  maxTopLists: 8,
  indexCacheBytes: 1 << 20,
  duplicateWindowMs: 60_000,
  checkpointSlots: 1000,
  rawEventDays: 3,
  hourlyRollupDays: 20,
  archive: false,
  archiveDays: 100,
  dailyRollupDays: 200,
  purgeDelayMs: 1000,
  entityCacheBytes: 1 << 16,
  realm: "pinned",
  agentClaimsPerMinute: 1000,
  auditEntries: 100,
};

export const HANDLER = {
  adminKey: "a-key-that-is-given-as-a-setting",
  allowedHosts: ["db.example", "other.example"],
  corsOrigins: ["https://app.example"],
  logLevel: "silent",
  maxRequests: 100,
  maxBufferedBytes: 1 << 24,
  maxFeeds: 2,
};

export const SERVER = { ...HANDLER, host: "localhost", port: 0, shutdownTimeoutMs: 1000 };

export const SHARED_LOG = { snapshotBytes: 1 << 20, snapshotRecords: 1000 };

export const CLUSTER = {
  ...SHARED_LOG,
  nats: ["nats://127.0.0.1:4222"],
  node: "a",
  cluster: "pinned",
  shards: 2,
  replicas: 1,
  clusterKey: "a-key-that-the-nodes-share",
  nodeTimeoutMs: 5000,
  natsCredsFile: "nats.creds",
  natsUser: "user",
  natsPassword: "password",
  natsToken: "token",
  natsCaFile: "ca.pem",
  natsCertFile: "cert.pem",
  natsKeyFile: "key.pem",
};

export const KV = { ...SHARED_LOG, kv: "kv.db", kvPrefix: "pinned" };

/** The same settings as `EBBDB_*` variables. */
export function variablesOf(settings) {
  const variableOf = (name) => `EBBDB_${name.replaceAll(/[A-Z]/g, "_$&").toUpperCase()}`;
  return Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), String(value)]));
}

/** Text that no setting takes: too long for a name or a path, and no number, key or URL. */
const BAD_TEXT = "? ".repeat(3000);

/**
 * Tries a host that reads options and variables. `open(options, variables)` gives its database's settings, or throws.
 * An unknown variable is ignored, so the proof that one is read is that a bad value in it is refused.
 */
export async function trySettings(open, settings) {
  const variables = variablesOf(settings);
  const ignored = [];
  for (const name of Object.keys(variables)) {
    const error = await open({}, { ...variables, [name]: BAD_TEXT }).catch((error) => error);
    if (!(error instanceof Error)) ignored.push(name);
  }
  return {
    ignored,
    fromOptions: await open(settings, {}),
    fromVariables: await open({}, variables),
    unknownOption: await open({ ...settings, noSuchSetting: 1 }, {}).catch((error) => error.code),
  };
}
