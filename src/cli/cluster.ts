import process from "node:process";
import { type Command, Option } from "commander";
import { systemClock } from "../base/clock.ts";
import type { ClusterStatus } from "../cluster/stats.ts";
import type { TrialOptions } from "./cluster-trial.ts";
import { addCommand, addJsonOption, apiKey, type OutputOptions, parseInteger } from "./options.ts";
import { EXIT, formatTable, printAnswer } from "./output.ts";

interface StatusOptions extends OutputOptions {
  url: string;
  key?: string;
}

function formatStatus({ cluster, healthy, nodes, shards }: ClusterStatus): string {
  const nodeRows = nodes.map((node) => [
    node.name,
    node.state,
    node.shards,
    node.clockSkewMs ?? "",
    node.problem ?? "",
  ]);
  const shardRows = shards.map(({ shard, state, owner, assigned, appliedSeqno, tailRecords }) => {
    return [shard, state, owner ?? "", assigned ?? "", appliedSeqno ?? "", tailRecords ?? ""];
  });
  return [
    `The cluster ${cluster} is ${healthy ? "healthy" : "not healthy"}.`,
    formatTable(["node", "state", "shards", "skew ms", "problem"], nodeRows),
    formatTable(["shard", "state", "owner", "assigned", "records", "since snapshot"], shardRows),
  ].join("\n\n");
}

async function printStatus(options: StatusOptions): Promise<void> {
  const { Transport } = await import("../client/transport.ts");
  const transport = new Transport(options.url, { key: apiKey(options), retryForMs: 2000 }, systemClock);
  const status = await transport.request<ClusterStatus>({ method: "GET", path: "/v1/cluster" });
  printAnswer(options, status, formatStatus);
  if (!status.healthy) process.exitCode = EXIT.failure;
}

/** Adds the flags that make `ebbdb serve` a node of a cluster. */
export function addNodeOptions(command: Command): Command {
  return command
    .option("--nats <urls>", "run as a node of the cluster on these NATS servers, with commas between")
    .option("--node <name>", "this node's name in the cluster")
    .option("--shards <count>", "how many shards a new cluster has (default: 16)", parseInteger);
}

/** Adds `ebbdb cluster`. */
export function register(program: Command): void {
  const examples = { status: "cluster status --url http://127.0.0.1:7070", trial: "cluster trial" };
  const cluster = addCommand(program, "cluster", "Inspect a cluster, or start one to try", Object.values(examples));

  const status = addCommand(cluster, "status", "Show nodes and shards; fails unless all are well", [examples.status])
    .option("--url <url>", "any node of the cluster", "http://127.0.0.1:7070")
    .addOption(new Option("--key <key>", "the API key").env("EBBDB_KEY"));
  addJsonOption(status).action(printStatus);

  addCommand(cluster, "trial", "Run three NATS servers and three nodes on this machine, until Ctrl-C", [examples.trial])
    .option("--port <port>", "the first node's port, which the others follow; 0 picks free ones", parseInteger, 7070)
    .option("--shards <count>", "how many shards (default: 16)", parseInteger)
    .action(async (options: TrialOptions) => (await import("./cluster-trial.ts")).runTrial(options));
}
