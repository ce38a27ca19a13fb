import process from "node:process";
import { Logger } from "../../routes/logger.ts";
import type { ServerSettings } from "../../routes/settings.ts";
import { systemClock } from "../base/clock.ts";
import { invalid } from "../base/errors.ts";
import type { ClusterSettings } from "../cluster/settings.ts";
import type { Database } from "../database/database.ts";
import type { Settings } from "../database/settings.ts";

/** Opens what `ebbdb serve` serves: a node of a cluster if NATS is named, and otherwise the directory. */
export async function openDatabaseOrNode(
  dir: string,
  { database, server, cluster }: { database: Settings; server: ServerSettings; cluster: ClusterSettings },
): Promise<Database> {
  if (cluster.nats.length === 0) {
    // Without this, a node that lacks its URLs would quietly serve an empty database of its own.
    if (cluster.node !== undefined) throw invalid("nats", "is required with --node; give the NATS servers' URLs");
    return (await import("../index.ts")).open(dir, database);
  }
  const logger = new Logger(server.logLevel, systemClock, (line) => process.stderr.write(`${JSON.stringify(line)}\n`));
  const { openCluster } = await import("../platform/nats/cluster.ts");
  return openCluster({ dir, settings: { ...database, ...cluster }, report: (...line) => logger.log(...line) });
}
