import { expect, setDefaultTimeout, test } from "bun:test";
import { connect } from "ebbdb/client";
import { describeWithNats } from "../cluster/harness.ts";
import { newProject } from "../runtimes/runtimes.ts";
import { EXAMPLE } from "../runtimes/workerd.ts";
import { ADMIN_KEY } from "../support/server.ts";
import { expectContent } from "./expect-content.ts";
import { SOURCE } from "./fixture-content.ts";
import { denoKvOn, natsOn, nodeOn, workerOn } from "./hosts.ts";
import { copyOf, readJson } from "./released.ts";

setDefaultTimeout(120_000);

async function expectToCarryOn({ url }, fixture) {
  await using db = connect(url, { key: ADMIN_KEY });
  await expectContent(db);
  expect(await db.importProgress(SOURCE)).toBe(60);

  // Each shard started from a checkpoint or a snapshot, and then read a tail of log.
  const { shards } = await db.stats();
  expect(shards.length).toBeGreaterThan(0);
  for (const { recovery, appliedSeqno } of shards) {
    expect(recovery.replayedRecords).toBeWithin(1, appliedSeqno / 2);
  }

  const event = { entity: "new", signal: "like" };
  await db.record(event);
  for (const key of readJson(`${fixture}/keys.json`)) {
    await using reader = connect(url, { key });
    expect((await reader.top({ by: "like.count.all" })).results).toEqual([{ entity: "new", value: 1 }]);
    expect(await reader.record(event).catch((error) => error.code)).toBe("forbidden");
  }
}

describeWithNats("on NATS", () => {
  test.concurrent("a node takes over a version 1 cluster, gives its answers and takes writes", async () => {
    using folder = copyOf("cluster");
    await using nats = await natsOn(folder.path);
    await using node = await nodeOn(nats);
    await expectToCarryOn(node, "cluster");
    // A node that cannot read the newest snapshot says so, and gets the same answers from the one before.
    expect(node.logs().filter(({ level }) => level === "error")).toEqual([]);
  });
});

test.concurrent("a version 1 database in Deno KV gives its answers and takes writes", async () => {
  using folder = copyOf("deno-kv");
  using project = newProject();
  await using server = await denoKvOn(folder.path, project, "deno-kv.js");
  await expectToCarryOn(server, "deno-kv");
  expect(server.output()).not.toContain('"level":"error"');
});

test.concurrent("a version 1 Durable Object gives its answers and takes writes", async () => {
  using folder = copyOf("durable-object");
  await using server = await workerOn(folder.path, EXAMPLE);
  await expectToCarryOn(server, "durable-object");
});
