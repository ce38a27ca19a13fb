// CLUSTER_FAULT_ROUNDS=3 bun test test/cluster/faults runs every fault that often, on a cluster with default settings.

import { afterAll, beforeAll, expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { loadCore } from "../../wasm/core.ts";
import { shardOf } from "../../wasm/hashes.ts";
import { call, describeWithNats, eventually, natsIsOld, startNats, startNode, untilHealthy } from "./harness.ts";

const LONG_ROUNDS = Number(process.env.CLUSTER_FAULT_ROUNDS ?? 0);
const SHARDS = LONG_ROUNDS ? 16 : 4;
const ENV = {
  EBBDB_SHARDS: String(SHARDS),
  EBBDB_SNAPSHOT_RECORDS: LONG_ROUNDS ? "300" : "60",
  // A request that is in doubt is sent again for as long as it takes.
  EBBDB_DUPLICATE_WINDOW_MS: "1h",
  ...(LONG_ROUNDS ? {} : { EBBDB_NODE_TIMEOUT_MS: "2500", EBBDB_MAX_WAIT_MS: "2000" }),
};
const CLIENT_TIMEOUT_MS = 2000;
const GIVE_UP_MS = 90_000;

const core = await loadCore();
const someIds = Array.from({ length: 1000 }, (_, index) => `e${index}`);
/** One entity of each shard. */
const entities = Array.from({ length: SHARDS }, (_, shard) =>
  someIds.find((id) => shardOf(core, id, SHARDS) === shard),
);

/** Writers that send each request, to one node after another, until it is acknowledged. One of them spans all shards. */
function startLoad(nodes, acknowledged) {
  let running = true;
  let longestWaitMs = 0;
  const writers = [...entities.map((entity) => [entity]), entities].map((own, index) => ({ own, index, requests: 0 }));
  const loops = writers.map(async (writer) => {
    while (running) {
      const events = writer.own.map((entity) => ({ entity, signal: "like", id: crypto.randomUUID() }));
      const startMs = performance.now();
      for (let status = 0; status !== 200; await Bun.sleep(20)) {
        const node = nodes[writer.index % nodes.length];
        ({ status } = await call(node, "/v1/events", events, { timeoutMs: CLIENT_TIMEOUT_MS }).catch(() => ({
          status: 0,
        })));
        if (status !== 200) writer.index++;
        if (performance.now() - startMs > GIVE_UP_MS) throw new Error(`no node takes a write to ${writer.own}`);
        expect([0, 200, 503]).toContain(status);
      }
      longestWaitMs = Math.max(longestWaitMs, performance.now() - startMs);
      for (const entity of writer.own) acknowledged[entity] = (acknowledged[entity] ?? 0) + 1;
      writer.requests++;
    }
  });
  return {
    /** Resolves once every writer has had some requests acknowledged that it sent after this call. */
    flowing() {
      const before = writers.map(({ requests }) => requests);
      return eventually(() => writers.every(({ requests }, index) => requests > before[index] + 5));
    },
    /** Prints the longest wait since the last report. It includes the timeouts of a client that tries dead nodes. */
    report(what) {
      console.log(`${what}: a write waited at most ${(longestWaitMs / 1000).toFixed(1)} s`);
      longestWaitMs = 0;
    },
    async stop() {
      running = false;
      await Promise.all(loops);
    },
  };
}

describeWithNats("under load with retries", () => {
  let nats = null;
  const nodes = [];
  let acknowledged = {};
  const named = (name) => nodes.find((node) => node.name === name);
  const add = async (name, urls) => void nodes.push(Object.assign(await startNode(urls, name, ENV), { name }));
  const ownerOf = async (shard) => named((await untilHealthy(nodes)).shards[shard].owner);

  let hasLostServer = false;

  async function stopCluster() {
    await Promise.all(nodes.splice(0).map((node) => node.close()));
    await nats?.close();
  }

  async function newCluster() {
    await stopCluster();
    [acknowledged, hasLostServer] = [{}, false];
    nats = await startNats({ cuttable: true });
    // Each node starts on a server of its own, as if the two shared a machine, and learns of the others from it.
    await Promise.all(nats.urls.map((url, index) => add(`node${index}`, [url])));
    await untilHealthy(nodes);
  }

  beforeAll(newCluster, 120_000);
  afterAll(stopCluster);

  async function streamInfo(stream) {
    const connection = await connect({ servers: nats.urls });
    try {
      return await (await jetstreamManager(connection, { checkAPI: false, timeout: 1000 })).streams.info(stream);
    } finally {
      await connection.close();
    }
  }

  /** The number of the server that leads a stream, once all its replicas have caught up. */
  async function leaderOf(stream) {
    const settled = async () => {
      const { leader, replicas } = (await streamInfo(stream)).cluster;
      return replicas.every((replica) => replica.current) && leader;
    };
    return Number((await eventually(settled)).slice(1));
  }

  function serverOf(node) {
    const moved = node.logs().findLast(({ message }) => message === "connected to NATS again");
    return moved ? nats.urls.findIndex((url) => url.endsWith(moved.server)) : Number(node.name.at(-1));
  }

  const FAULTS = {
    async "a node is added, then stopped"(load) {
      const before = await untilHealthy(nodes);
      await add("extra", nats.urls);
      const after = await untilHealthy(nodes);
      const moved = after.shards.filter(({ owner }, shard) => owner !== before.shards[shard].owner);
      expect(moved.map(({ owner }) => owner)).toEqual(Array(SHARDS / 4).fill("extra"));
      await load.flowing();
      const extra = nodes.pop();
      expect(await extra.kill("SIGTERM")).toBe(0);
      await extra.close();
    },

    async "a node is killed and its disk is wiped"(load, round) {
      const victim = await ownerOf(round % SHARDS);
      const before = await untilHealthy(nodes);
      const isTrimmed = async () => (await streamInfo(`ebbdb_shard_${round % SHARDS}`)).state.first_seq > 1;
      await eventually(isTrimmed);
      await victim.kill();
      rmSync(victim.dir, { recursive: true });
      const after = await untilHealthy(nodes.filter((node) => node !== victim));
      const moved = before.shards.filter(({ owner }, shard) => owner !== after.shards[shard].owner);
      expect(moved).toEqual(before.shards.filter(({ owner }) => owner === victim.name));
      await load.flowing();
      await victim.start();
    },

    async "an owner is paused, and resumed once it has been replaced"(load, round) {
      const shard = round % SHARDS;
      const victim = await ownerOf(shard);
      process.kill(victim.pid, "SIGSTOP");
      try {
        await untilHealthy(nodes.filter((node) => node !== victim));
        await load.flowing();
        // This read waits in its socket, so it is among the first things that the old owner sees.
        const least = acknowledged[entities[shard]];
        const read = call(victim, "/v1/rank", { by: "like.count.all", candidates: [entities[shard]] });
        await Bun.sleep(50);
        process.kill(victim.pid, "SIGCONT");
        const { status, body } = await read;
        if (status !== 503) expect(body.results[0].value).toBeGreaterThanOrEqual(least);
      } finally {
        process.kill(victim.pid, "SIGCONT");
      }
    },

    async "a minority comes back from being cut off"(load, round) {
      const server = serverOf(await ownerOf(round % SHARDS));
      // Nodes that have all ended up on one server would leave none on the side of the majority.
      const elsewhere = nodes.find((node) => serverOf(node) !== server);
      if (!elsewhere) await nodes.find(({ name }) => name !== `node${server}`).restart();
      const minority = nodes.filter((node) => serverOf(node) === server);
      hasLostServer = true;
      nats.isolate(server);
      await eventually(async () => (await call(minority[0], "/readyz")).status === 503);
      const refused = ["view", "impression"].flatMap((signal) =>
        entities.map((entity) => call(minority[0], "/v1/events", { entity, signal, kind: "doubtful" })),
      );
      for (const { status } of await Promise.all([...refused, call(minority[0], "/v1/top?by=like.count.all")])) {
        expect(status).toBe(503);
      }
      await load.flowing();
      load.report("a minority is cut off");
      nats.isolate(undefined);
    },

    async "a stream's leader is killed"(load, round) {
      const leader = await leaderOf(round % 2 ? "KV_ebbdb_topology" : "ebbdb_shard_0");
      hasLostServer = true;
      await nats.kill(leader);
      await load.flowing();
      nats.start(leader);
      if (LONG_ROUNDS) for (const shard of entities.keys()) await leaderOf(`ebbdb_shard_${shard}`);
    },
  };

  for (let round = 0; round < Math.max(1, LONG_ROUNDS); round++) {
    for (const [name, fault] of Object.entries(FAULTS)) {
      test(`${name}: every write counts once, on every node${round ? ` (round ${round + 1})` : ""}`, async () => {
        // In old releases a server that has been away can be elected before it has caught up, and so lose messages.
        if (hasLostServer && natsIsOld()) await newCluster();
        const load = startLoad(nodes, acknowledged);
        try {
          await load.flowing();
          await fault(load, round);
          await untilHealthy(nodes);
          await load.flowing();
        } finally {
          nats.isolate(undefined);
          await load.stop();
          load.report(name);
        }
        for (const node of nodes) {
          const { results } = await eventually(async () => {
            const { status, body } = await call(node, "/v1/top?by=like.count.all&limit=100");
            return status === 200 && body;
          });
          expect(Object.fromEntries(results.map(({ entity, value }) => [entity, value]))).toEqual(acknowledged);
        }
      }, 240_000);
    }
  }
});
