import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describeConformance } from "../conformance/suite.ts";
import { newFolder } from "../support/folders.ts";
import { ADMIN_KEY, runCommand } from "../support/server.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";
import { call, describeWithNats, natsIsOld, startNats, startNode, untilHealthy } from "./harness.ts";

const COLUMNS = "--signal purchase --entity StockCode --time InvoiceDate --weight Quantity --user CustomerID";

async function run(args, input = "") {
  const { code, stdout, stderr } = await runCommand(args, { input, env: { EBBDB_KEY: ADMIN_KEY } });
  expect(code, stderr).toBe(0);
  return stdout;
}

describeWithNats("three nodes on three NATS servers", () => {
  let nats = null;
  const nodes = [];
  let turn = 0;
  beforeAll(async () => {
    nats = await startNats();
    await Promise.all(["a", "b", "c"].map(async (name) => nodes.push(await startNode(nats.urls, name))));
    await untilHealthy(nodes);
  }, 120_000);
  beforeEach(() => void turn++);
  afterAll(async () => {
    await Promise.all(nodes.map((node) => node.close()));
    await nats.close();
  });

  // Each test asks another node than the one before, and a crash takes all three with all that they hold.
  describeConformance("a cluster", () => ({
    get url() {
      return nodes[turn % nodes.length].url;
    },
    key: ADMIN_KEY,
    async restart() {
      turn++;
      await Promise.all(nodes.map((node) => node.restart()));
      await untilHealthy(nodes);
    },
    close() {},
  }));

  testWithSharedData(
    "real sales give the expected lists through any node, imported or moved in from an embedded database",
    async () => {
      using folder = newFolder();
      const importing = ["import", sharedPath("events/retail.csv"), ...COLUMNS.split(" ")];
      await Promise.all([
        run([...importing, "--url", nodes[0].url]),
        run([...importing, "--dir", folder.path, "--kind", "moved"]),
      ]);
      await run(["import", "-", "--url", nodes[1].url], await run(["export", "--dir", folder.path]));
      const expected = JSON.parse(readFileSync(sharedPath("events/retail.expected.json"), "utf8"));
      expect(Object.keys(expected.top)).toHaveLength(11);
      for (const [by, list] of Object.entries(expected.top)) {
        const near = list.map(({ entity, value }) => ({ entity, value: expect.closeTo(value, 6) }));
        for (const node of nodes) {
          for (const kind of ["item", "moved"]) {
            const { body } = await call(node, `/v1/top?by=${by}&kind=${kind}&at=${expected.at}`);
            expect(body.results, `${by} of ${kind}`).toEqual(near);
          }
        }
      }
    },
    120_000,
  );

  test("status, metrics and the log tell the operator how things stand", async () => {
    const status = JSON.parse(await run(["cluster", "status", "--url", nodes[2].url, "--json"]));
    expect(status.nodes.map(({ shards }) => shards).sort()).toEqual([5, 5, 6]);
    expect(await run(["cluster", "status", "--url", nodes[0].url])).toMatch(/is healthy[\s\S]*15 +serving/);

    const answer = await fetch(`${nodes[0].url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_KEY}` } });
    const metrics = await answer.text();
    expect(metrics).toMatch(/^ebbdb_cluster_owned_shards [56]$/m);
    expect(metrics).toMatch(/^ebbdb_cluster_snapshot_lag_records\{shard="\d+"\} [1-9]/m);
    if (Bun.which("promtool")) expect(spawnSync("promtool", ["check", "metrics"], { input: metrics }).status).toBe(0);

    const warned = nodes[0].logs().some(({ level, message }) => level === "warn" && message.includes("sync_interval"));
    expect(warned).toBe(natsIsOld());
  }, 60_000);
});
