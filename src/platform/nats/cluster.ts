import { createHmac, randomBytes } from "node:crypto";
import { mkdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { NatsConnection } from "@nats-io/transport-node";
import { type Core, loadCore } from "../../../wasm/core.ts";
import { type Clock, sleep, systemClock } from "../../base/clock.ts";
import { EbbdbError, invalid, storageError } from "../../base/errors.ts";
import { HighWater } from "../../cluster/high-water.ts";
import { ClusterNode } from "../../cluster/node.ts";
import type { ClusterSettings } from "../../cluster/settings.ts";
import { MAP_FORMAT_VERSION, type ShardMap } from "../../cluster/shard-map.ts";
import type { ClusterDatabase } from "../../cluster/stats.ts";
import { loadMap, type Report, Topology } from "../../cluster/topology.ts";
import { Database } from "../../database/database.ts";
import type { Settings } from "../../database/settings.ts";
import type { Store } from "../../store/store.ts";
import { nativeCompression } from "../disk/compression.ts";
import { lockDirectory } from "../disk/lock.ts";
import { openStore } from "../disk/store-file.ts";
import { canSyncBeforeAck, connectToNats } from "./connection.ts";
import { NatsLogDriver } from "./log.ts";
import { NatsPeers } from "./peers.ts";
import { NatsStorage, REQUEST_TIMEOUT_MS } from "./storage.ts";

/** How to start a node. */
export interface NodeOptions {
  /** Where to keep the copies of shards. Nothing in it outlives the node. */
  dir: string;
  settings: Settings & ClusterSettings;
  report: Report;
  clock?: Clock | undefined;
}

const DEFAULT_SHARDS = 16;
/** How long start-up waits for NATS, which may be starting too, or holding an election. */
const START_TIMEOUT_MS = 45_000;
const START_RETRY_MS = 250;
/** Mistakes in how NATS is set up, which waiting does not mend. */
const MISCONFIGURED = /non-clustered mode|not enabled for account|insufficient storage|permissions violation/i;

async function retryAtStart<Result>(
  action: string,
  { report }: NodeOptions,
  attempt: () => Promise<Result>,
): Promise<Result> {
  for (let startMs = performance.now(), warned = false; ; await sleep(systemClock, START_RETRY_MS)) {
    try {
      return await attempt();
    } catch (cause) {
      const error = storageError(action, cause);
      const waitedMs = performance.now() - startMs;
      if (MISCONFIGURED.test(error.message) || (error.code === "unavailable" && waitedMs > START_TIMEOUT_MS)) {
        const fix = "a cluster needs JetStream on as many NATS servers as the `replicas` setting says";
        throw new EbbdbError("unavailable", `${error.message}; ${fix}`);
      }
      if (error.code !== "unavailable") throw error;
      if (!warned && waitedMs > REQUEST_TIMEOUT_MS) report("warn", `waiting for NATS: ${error.message}`);
      warned ||= waitedMs > REQUEST_TIMEOUT_MS;
    }
  }
}

function keysOf(salt: string, clusterKey = ""): { key: Buffer; keyCheck: string } {
  const derive = (use: string): Buffer => createHmac("sha256", clusterKey).update(`${use} ${salt}`).digest();
  return { key: derive("calls"), keyCheck: derive("check").toString("hex") };
}

function firstMap({ shards = DEFAULT_SHARDS, clusterKey }: ClusterSettings): ShardMap {
  const salt = randomBytes(32).toString("hex");
  const { keyCheck } = keysOf(salt, clusterKey);
  const placements = Array.from({ length: shards }, () => ({ owner: null, assigned: null }));
  return { format: MAP_FORMAT_VERSION, version: 1, salt, keyCheck, created: false, members: [], shards: placements };
}

function checkMap(map: ShardMap, { cluster, shards = map.shards.length, clusterKey }: ClusterSettings): void {
  if (shards !== map.shards.length) {
    throw invalid(
      "shards",
      `the cluster ${cluster} was created with ${map.shards.length}, which cannot change; leave it out`,
    );
  }
  if (keysOf(map.salt, clusterKey).keyCheck !== map.keyCheck) {
    throw invalid(
      "clusterKey",
      `is not what the cluster ${cluster} was created with; give every node the same, or none`,
    );
  }
}

/** A store in a folder of its own, which is deleted when the store is closed. */
async function disposableStore(folder: string, core: Core, cacheBytes: number): Promise<Store> {
  const own = join(folder, randomBytes(8).toString("hex"));
  await mkdir(own, { recursive: true });
  const store = await openStore(join(own, "store.db"), core, { cacheBytes });
  const close = store.close.bind(store);
  return Object.assign(store, { close: () => close().finally(() => rm(own, { recursive: true, force: true })) });
}

async function followConnection(connection: NatsConnection, peers: NatsPeers, report: Report): Promise<void> {
  for await (const status of connection.status()) {
    if (status.type === "reconnect") report("info", "connected to NATS again", { server: status.server });
    if (status.type === "error") report("warn", `NATS says: ${status.error.message}`);
    if (status.type === "disconnect") report("warn", "lost the connection to NATS", { server: status.server });
    // What was sent before or during the break will never be answered.
    if (status.type === "disconnect" || status.type === "reconnect") peers.abandon(() => true);
  }
}

async function startNode(connection: NatsConnection, folder: string, options: NodeOptions): Promise<ClusterNode> {
  const { settings, report, clock = systemClock } = options;
  const { cluster, node: name, nodeTimeoutMs } = settings;
  const { storage, stored } = await retryAtStart("set up JetStream", options, async () => {
    const storage = await NatsStorage.open(connection, cluster, settings.replicas);
    const stored = await loadMap(storage, () => firstMap(settings));
    checkMap(stored.map, settings);
    if (!stored.map.created) await storage.create(stored.map.shards.length);
    return { storage, stored };
  });
  const id = `${name}.${randomBytes(6).toString("hex")}`;
  const peers = new NatsPeers(connection, cluster, id, keysOf(stored.map.salt, settings.clusterKey).key, report);
  const namesake = stored.map.members.find((member) => member.name === name);
  if (namesake && (await peers.ask(namesake.id, '{"type":"status"}', REQUEST_TIMEOUT_MS).catch(() => false))) {
    throw invalid("node", `a node named ${name} is running already; give this one another name`, "locked");
  }
  const topology = new Topology({ registry: storage, clock, id, nodeTimeoutMs, report }, stored);
  const node = new ClusterNode({
    ...{ topology, peers, clock, settings, report, core: await loadCore(), compression: nativeCompression },
    highWater: new HighWater(storage, clock, report),
    driverOf: (shard) => new NatsLogDriver(storage, shard),
    newCore: () => loadCore(),
    newStore: (core, { storeCacheBytes }) => disposableStore(folder, core, storeCacheBytes),
  });
  followConnection(connection, peers, report);
  await retryAtStart("join the cluster", options, () => topology.join());
  if (topology.clockFailure) report("error", topology.clockFailure.message);
  await node.settle(START_TIMEOUT_MS);
  return node;
}

/** Joins the cluster that the settings name, creating it if need be, and gives a database that reaches all of it. */
export async function openCluster(options: NodeOptions): Promise<ClusterDatabase> {
  const { settings, report } = options;
  if (settings.node === undefined) throw invalid("node", "is required with --nats; give each node a name of its own");
  const home = resolve(options.dir, "nodes", settings.node);
  const folder = join(home, "shards");
  await mkdir(home, { recursive: true }).catch((error: unknown) => {
    throw storageError(`create ${home}`, error);
  });
  const lock = await lockDirectory(home);
  let connection: NatsConnection | undefined;
  const release = async (): Promise<void> => {
    await connection?.close();
    await lock.release();
  };
  try {
    await rm(folder, { recursive: true, force: true });
    connection = await retryAtStart("connect to NATS", options, () => connectToNats(settings));
    const version = connection.info?.version ?? "0";
    if (!canSyncBeforeAck(version)) {
      const risk = "and can lose acknowledged writes to power loss or repeated partitions";
      report(
        "warn",
        `NATS ${version} cannot sync before it acknowledges, ${risk}; use 2.10.23 or later with sync_interval: always`,
      );
    }
    const node = await startNode(connection, folder, options);
    return Object.assign(new Database(node, settings, release), { clusterStatus: () => node.clusterStatus() });
  } catch (error) {
    await release();
    throw error;
  }
}
