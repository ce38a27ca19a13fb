// `ebbdb/wal`: the journal alone.

import { resolve } from "node:path";
import { z } from "zod";
import { loadCore } from "../../../wasm/core.ts";
import { systemClock } from "../../base/clock.ts";
import { invalid, show } from "../../base/errors.ts";
import { checkShape } from "../../input/shapes.ts";
import { Journal as FileLog } from "../../log/journal.ts";
import { JournalFollower } from "../../log/journal-follower.ts";
import { type Journal, type JournalReader, journalOn, readerOn } from "../../log/plain-journal.ts";
import { type LogSettings, logSettings } from "../../log/settings.ts";
import { nodeFiles } from "./files.ts";
import { lockDirectory } from "./lock.ts";

export { EbbdbError } from "../../base/errors.ts";
export type { AppendOptions, Journal, JournalReader, JournalRecord, ReadOptions } from "../../log/plain-journal.ts";

/** The journal's settings, all optional. */
export type JournalOptions = Partial<LogSettings>;

const optionsShape = z.strictObject({ ...logSettings, keepSegments: logSettings.keepSegments.unwrap().default(0) });

function checkDirectory(directory: unknown): string {
  if (typeof directory === "string" && directory !== "" && !directory.includes("\0")) return resolve(directory);
  throw invalid("directory", `expected a path, got ${show(directory)}`);
}

/**
 * Opens the journal in a directory for writing, after recovering it; or starts one. Only one writer can have it open.
 *
 * @example
 * await using journal = await openJournal("./orders");
 * const seqno = await journal.append("order 17 paid");
 * for await (const record of journal.read({ from: seqno })) console.log(record.data);
 */
export async function openJournal(directory: string, options: JournalOptions = {}): Promise<Journal> {
  const path = checkDirectory(directory);
  const settings = checkShape(optionsShape, options, "options");
  const lock = await lockDirectory(path);
  try {
    if ((await nodeFiles.list(path)).includes("store.db")) {
      throw invalid("directory", `${path} holds a database, which needs its log to itself; choose another directory`);
    }
    const core = await loadCore();
    const log = await FileLog.open({ directory: path, files: nodeFiles, clock: systemClock, core, settings });
    return journalOn(log, lock.release);
  } catch (error) {
    lock.release();
    throw error;
  }
}

/** Opens a journal for reading only, beside its writer or without one. It takes no lock and keeps no file open. */
export async function openJournalReader(directory: string): Promise<JournalReader> {
  const location = { directory: checkDirectory(directory), files: nodeFiles, core: await loadCore() };
  return readerOn(await JournalFollower.open(location), systemClock);
}
