import { expect, test } from "bun:test";
import { decodeJson, encodeJson } from "../../src/base/bytes.ts";
import { systemClock } from "../../src/base/clock.ts";
import { MAP_FORMAT_VERSION } from "../../src/cluster/shard-map.ts";
import { loadMap, Topology } from "../../src/cluster/topology.ts";
import { eventually } from "./harness.ts";

function newRegistry() {
  const entries = new Map();
  let revision = 0;
  const put = async (key, bytes) => {
    entries.set(key, { bytes, revision: ++revision, timeMs: Date.now() });
    return revision;
  };
  const swap = async (key, expected, bytes) =>
    (entries.get(key)?.revision ?? 0) === expected ? put(key, bytes) : undefined;
  return { get: async (key) => entries.get(key), put, swap };
}

async function join(registry, id) {
  const stored = await loadMap(registry, () => ({ format: MAP_FORMAT_VERSION, members: [], shards: [] }));
  const topology = new Topology({ registry, clock: systemClock, id, nodeTimeoutMs: 60_000, report() {} }, stored);
  await topology.join();
  return Object.assign(topology, { [Symbol.dispose]: () => topology.stop() });
}

test("a node takes its name back from the run before it, but not from a later one", async () => {
  const registry = newRegistry();
  const holder = async () => decodeJson((await registry.get("map")).bytes).members[0].id;
  using crashed = await join(registry, "b.crashed");
  crashed.stop();
  using restarted = await join(registry, "b.restarted");

  await registry.put("map", encodeJson(crashed.map));
  await eventually(async () => (await holder()) === restarted.id, 4000);
  expect(restarted.failure).toBeUndefined();

  using later = await join(registry, "b.later");
  later.stop();
  await eventually(() => restarted.failure?.code === "locked", 4000);
  expect(await holder()).toBe(later.id);
}, 15_000);
