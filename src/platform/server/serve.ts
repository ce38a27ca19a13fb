import process from "node:process";
import { createHandler } from "../../../routes/handler.ts";
import { Logger, type LogLine } from "../../../routes/logger.ts";
import { isLoopback } from "../../../routes/origins.ts";
import type { ServerSettings } from "../../../routes/settings.ts";
import { systemClock } from "../../base/clock.ts";
import { invalid } from "../../base/errors.ts";
import type { Database } from "../../database/database.ts";
import { type Listener, listen } from "./listen.ts";
import { writeOutputLine } from "./output.ts";

/** A database that is being served. */
export interface RunningServer {
  url: string;
  /** Aborts when the server starts to stop. */
  stopping: AbortSignal;
  /** Answers the requests in progress, then checkpoints and closes the database. */
  stop(): Promise<void>;
}

const STRONG_KEY_LENGTH = 20;

function writeLine(line: LogLine): void {
  writeOutputLine("stderr", JSON.stringify(line));
}

function logRecovery(db: Database, logger: Logger): void {
  for (const { shard, recovery } of db.stats().shards) {
    const torn = "recovered; a torn tail was moved aside, and if the disk damaged it, it may have been acknowledged";
    if (recovery.bytesCut > 0) logger.log("warn", torn, { shard, ...recovery });
    else logger.log("info", "recovered", { shard, ...recovery });
  }
}

async function drain(listener: Listener, timeoutMs: number, logger: Logger): Promise<void> {
  const timedOut = Promise.withResolvers<true>();
  const cancel = systemClock.setTimer(timeoutMs, () => timedOut.resolve(true));
  if (await Promise.race([listener.drain(), timedOut.promise])) {
    logger.log("warn", "cutting the connections that are still busy", { timeoutMs });
    listener.abort();
  }
  cancel();
}

/** Serves a database over HTTP. Without a key it serves on loopback only. */
export async function serve(db: Database, settings: ServerSettings): Promise<RunningServer> {
  const { host, port, shutdownTimeoutMs, ...handlerOptions } = settings;
  const { adminKey, allowedHosts, logLevel } = settings;
  const isLocal = isLoopback(host);
  const hasKey = adminKey !== undefined || (await db.keys.required());
  if (!isLocal && !hasKey) {
    const fix = "set EBBDB_ADMIN_KEY, or run `ebbdb keys create NAME --scopes admin` first";
    throw invalid("host", `${host} can be reached from other machines, so it needs an API key; ${fix}`);
  }
  const logger = new Logger(logLevel, systemClock, writeLine);
  logRecovery(db, logger);
  const { failure } = db;
  if (failure) logger.log("warn", "writes are refused for now", { code: failure.code, error: failure.message });
  if (adminKey !== undefined && adminKey.length < STRONG_KEY_LENGTH) {
    logger.log("warn", "the admin key is short enough to guess; make one with `openssl rand -hex 32`");
  }

  const stopping = new AbortController();
  const handler = createHandler(db, {
    ...handlerOptions,
    allowAnonymous: isLocal,
    allowedHosts: isLocal ? ["localhost", ...allowedHosts] : allowedHosts,
    log: writeLine,
    signal: stopping.signal,
  });
  const hostname = host.replace(/^\[(.*)\]$/, "$1");
  const listener = await listen(handler, hostname, port);
  const url = `http://${hostname.includes(":") ? `[${hostname}]` : hostname}:${listener.port}`;
  logger.log("info", "listening", { url, needsKey: hasKey, pid: process.pid });

  async function stop(): Promise<void> {
    logger.log("info", "stopping");
    stopping.abort();
    await drain(listener, shutdownTimeoutMs, logger);
    await db.close();
    logger.log("info", "stopped");
  }
  let stopped: Promise<void> | undefined;
  return { url, stopping: stopping.signal, stop: () => (stopped ??= stop()) };
}
