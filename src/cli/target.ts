import { existsSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { EbbdbError } from "../base/errors.ts";
import type { Client } from "../client/index.ts";
import type { Database } from "../database/database.ts";
import type { OpenOptions, TargetOptions } from "./options.ts";
import { printNote } from "./output.ts";

/** A database in this process or behind a server. The two have the same methods. */
export type Target = Database | Client;

/** How a command uses its target. */
export interface TargetUse {
  /** Whether to make the database if it is missing. Commands that only read leave it off, to catch a mistyped path. */
  create?: boolean;
  /** How long to keep trying a server that is away or busy. */
  retryForMs?: number;
}

/** Opens the directory that the flags name. */
async function openDirectory({ dir, config, maxHot }: OpenOptions, use: TargetUse = {}): Promise<Database> {
  if (!use.create && !existsSync(join(dir, "wal")) && !existsSync(join(dir, "store.db"))) {
    throw new EbbdbError("not_found", `there is no database in ${dir}; name one with --dir, or a server with --url`);
  }
  const [{ open }, { readSettings }] = await Promise.all([import("../index.ts"), import("./settings.ts")]);
  const db = await open(dir, readSettings(config, { maxHot }).database);
  for (const { recovery } of db.stats().shards) {
    if (recovery.bytesCut > 0) printNote(describeCut(recovery));
  }
  return db;
}

function describeCut({ bytesCut, quarantined }: { bytesCut: number; quarantined: string[] }): string {
  return (
    `recovery cut a torn tail of ${bytesCut} bytes and kept it in ${quarantined.join(", ")}; ` +
    "if the disk damaged the very last batch, those bytes may have been acknowledged"
  );
}

async function openTarget(options: TargetOptions, use: TargetUse): Promise<Target> {
  if (options.url !== undefined) {
    const { connect } = await import("../client/index.ts");
    const key = options.key || process.env.EBBDB_ADMIN_KEY || undefined;
    return connect(options.url, { key, retryForMs: use.retryForMs ?? 2000 });
  }
  try {
    return await openDirectory(options, use);
  } catch (error) {
    if (!(error instanceof EbbdbError) || error.code !== "locked") throw error;
    throw new EbbdbError("locked", `${error.message}, or if it is a server, add --url http://127.0.0.1:7070`);
  }
}

/** Runs `work` on the directory or the server that the flags name, and closes it whatever happens. */
export async function withTarget<Answer>(
  options: TargetOptions,
  work: (target: Target) => Promise<Answer>,
  use: TargetUse = {},
): Promise<Answer> {
  const target = await openTarget(options, use);
  let answer: Answer;
  try {
    answer = await work(target);
  } catch (error) {
    // The first failure is the one to report.
    await target.close().catch(() => {});
    throw error;
  }
  // A command that only reads has done its work, and may be rescuing the data from a full disk.
  await target.close().catch((error: Error) => (use.create ? Promise.reject(error) : printNote(error.message)));
  return answer;
}
