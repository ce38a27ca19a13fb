import { spawnSync } from "node:child_process";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { sleep, systemClock } from "../src/base/clock.ts";
import { clusterSettings } from "../src/cluster/settings.ts";
import type { ClusterDatabase } from "../src/cluster/stats.ts";
import { databaseSettings, loadSettings } from "../src/database/settings.ts";
import { openCluster } from "../src/platform/nats/cluster.ts";
import type { SignalEvent } from "../src/signals/types.ts";
import { loadCore } from "../wasm/core.ts";
import { shardOf } from "../wasm/hashes.ts";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { startNats } from "./processes.ts";

const SHARDS = 16;
const BATCH_EVENTS = 100;
const BATCHES = 512;
const ENTITIES = 10_000;

/** Batches whose entities all live on shard 0. */
async function makeBatches(): Promise<SignalEvent[][]> {
  const core = await loadCore();
  const entities: string[] = [];
  for (let index = 0; entities.length < ENTITIES; index++) {
    if (shardOf(core, `post-${index}`, SHARDS) === 0) entities.push(`post-${index}`);
  }
  const below = (limit: number): number => Math.floor(Math.random() * limit);
  const event = (): SignalEvent => ({
    entity: entities[below(ENTITIES)] as string,
    signal: "view",
    user: `user-${below(1e6)}`,
  });
  return Array.from({ length: BATCHES }, () => Array.from({ length: BATCH_EVENTS }, event));
}

/** Each writer waits for one batch to be acknowledged before it sends the next. */
async function eventsPerSecond(writers: number, durationMs: number, send: (batch: number) => Promise<unknown>) {
  const startMs = performance.now();
  let sent = 0;
  const write = async (): Promise<void> => {
    while (performance.now() - startMs < durationMs) await send(sent++ % BATCHES);
  };
  await Promise.all(Array.from({ length: writers }, write));
  return (sent * BATCH_EVENTS * 1000) / (performance.now() - startMs);
}

/** Writes to one shard of a cluster on three NATS servers, beside publishing the same events to a bare stream. */
export const run: Benchmark = async ({ quick, runs }) => {
  if (spawnSync("nats-server", ["--version"]).status !== 0) {
    console.error("The cluster benchmark is skipped: it needs nats-server on the PATH.");
    return [];
  }
  await using stack = new AsyncDisposableStack();
  const folder = stack.use(scratchFolder());
  const nats = await startNats(stack, folder.path);
  // All clients use one server, so that none has a shorter way than another.
  const join = async (node: string): Promise<ClusterDatabase> => {
    const options = { nats: nats.slice(0, 1), node, shards: SHARDS };
    const settings = loadSettings({ ...databaseSettings, ...clusterSettings }, { options });
    return stack.use(await openCluster({ dir: folder.path, settings, report: () => {} }));
  };
  const nodes = [await join("a"), await join("b")];
  const owner = nodes.find((node) => node.stats().shards[0]?.shard === 0) as ClusterDatabase;
  const gateway = nodes.find((node) => node !== owner) as ClusterDatabase;

  const connection = stack.adopt(await connect({ servers: nats.slice(0, 1), noAsyncTraces: true }), (it) => it.close());
  const manager = await jetstreamManager(connection);
  const stream = manager.jetstream();
  await manager.streams.add({ name: "bare", subjects: ["bare"], num_replicas: 3 });
  // A leader on the client's own server saves a hop, so both streams get the same one.
  const leaderOf = async (name: string) => (await manager.streams.info(name)).cluster?.leader;
  for (let tries = 0; tries < 30 && (await leaderOf("bare")) !== (await leaderOf("ebbdb_shard_0")); tries++) {
    await connection.request("$JS.API.STREAM.LEADER.STEPDOWN.bare", "", { timeout: 5000 });
    await sleep(systemClock, 1000);
  }

  const batches = await makeBatches();
  const encoded = batches.map((batch) => new TextEncoder().encode(JSON.stringify(batch)));
  const results: Result[] = [];
  for (const writers of [1, 16]) {
    const measure = (send: (batch: number) => Promise<unknown>) => () =>
      eventsPerSecond(writers, quick ? 300 : 2000, send);
    const sides = {
      bare: measure((batch) => stream.publish("bare", encoded[batch])),
      owner: measure((batch) => owner.record(batches[batch] as SignalEvent[])),
      gateway: measure((batch) => gateway.record(batches[batch] as SignalEvent[])),
    };
    await alternate(1, sides);
    const samples = await alternate(runs, sides);
    for (const [side, target] of [
      ["owner", 0.4],
      ["gateway", undefined],
    ] as const) {
      results.push({
        workload: `cluster: batches of 100 to a shard, ${writers} at once, through ${side === "owner" ? "its owner" : "another node"}`,
        unit: "events/s",
        better: "higher",
        samples: samples[side],
        peers: [{ name: "bare JetStream", samples: samples.bare, target }],
        note: "Three replicas on loopback. The bare stream gets the same events as JSON, encoded beforehand.",
      });
    }
  }
  return results;
};
