import { expect, setDefaultTimeout, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { Logger } from "../../routes/logger.ts";
import { formatMetric } from "../../routes/prometheus.ts";
import { openHandler } from "../support/handler.ts";

setDefaultTimeout(60_000);

async function metricsOfManyKinds() {
  await using handler = await openHandler();
  const events = Array.from({ length: 70 }, (_, index) => ({ kind: `k${index}`, entity: 1, signal: "view", id: 1 }));
  for (const body of [events, events[0], "bad"]) {
    await handler.request("/v1/events", { method: "POST", body: JSON.stringify(body) });
  }
  await handler.db.entities.put({ entity: 1, metadata: {} });
  await handler.db.checkpoint();
  return await (await handler.request("/metrics")).text();
}

const testWithPromtool = Bun.which("promtool") ? test : (name, body) => test.skip(`${name} (needs promtool)`, body);

testWithPromtool("promtool accepts the metrics", async () => {
  const check = (input) => spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
  expect(check(await metricsOfManyKinds())).toMatchObject({ status: 0, stderr: "" });
  expect(check("ebbdb_x{ 1\n").status).not.toBe(0);
});

test("metrics count what happened, under a bounded number of labels", async () => {
  const lines = (await metricsOfManyKinds()).split("\n");
  expect(lines).toEqual(
    expect.arrayContaining([
      'ebbdb_events_accepted_total{shard="0"} 70',
      'ebbdb_events_duplicate_total{shard="0"} 1',
      'ebbdb_http_requests_total{method="POST",route="/v1/events",status="200"} 2',
      'ebbdb_http_requests_total{method="POST",route="/v1/events",status="400"} 1',
      'ebbdb_http_request_seconds_count{method="POST",route="/v1/events"} 3',
      'ebbdb_checkpoints_total{shard="0"} 1',
      'ebbdb_hot_slots{shard="0",kind="(other)"} 6',
      "ebbdb_writable 1",
    ]),
  );
  expect(lines.filter((line) => line.startsWith("ebbdb_hot_slots{"))).toHaveLength(65);
});

test("buckets add up, and labels stay text", () => {
  expect(formatMetric("m", "Help.", [[{ k: 'a"\\\n' }, { bounds: [1], counts: [2, 3], sum: 9 }]])).toBe(
    String.raw`# HELP m Help.
# TYPE m histogram
m_bucket{k="a\"\\\n",le="1"} 2
m_bucket{k="a\"\\\n",le="+Inf"} 5
m_sum{k="a\"\\\n"} 9
m_count{k="a\"\\\n"} 5
`,
  );
});

test("a flood of refusals is thinned in the log, says so, and hides no error", () => {
  let nowMs = 0;
  const lines = [];
  const logger = new Logger("info", { now: () => nowMs, monotonic: () => nowMs }, (line) => lines.push(line));
  for (let count = 0; count < 150; count++) logger.logBounded("info", "request", {});
  logger.logBounded("error", "request", {});
  nowMs = 1000;
  logger.logBounded("info", "request", {});
  expect(lines.slice(100)).toMatchObject([{ level: "error" }, { level: "info", droppedLines: 50 }]);
});
