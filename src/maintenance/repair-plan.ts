import { formatTime } from "../base/time.ts";
import type { Run, Salvage } from "./salvage.ts";
import type { Verification } from "./verify.ts";

/** Past this many, lost seqnos are given out again instead of being filled in. */
const MOST_FILLED = 1_000_000;

/** What a repair would do. */
export interface RepairPlan {
  /** `keep` it, `rebuild` it from the log at the next open, or start `empty` because neither can be done. */
  store: "keep" | "rebuild" | "empty";
  /** The log to write; undefined if the one that is there stays. */
  log: NewLog | undefined;
  /** What will be lost, in sentences. */
  losses: string[];
}

/** A log made of one run of old records, then empty ones. */
export interface NewLog {
  databaseId: string | undefined;
  firstSeqno: number;
  run: Run | undefined;
  /**
   * Empty records reach this far, so that new writes get numbers that neither the store nor a reader of the change
   * feed has seen, and would skip.
   */
  lastSeqno: number;
}

function describeCut(salvage: Salvage, run: Run | undefined, keptSeqno: number, highestSeqno: number): string {
  const stranded = salvage.runs.filter((other) => other !== run && other.lastSeqno > keptSeqno);
  const writes = stranded.reduce((total, other) => total + other.writes, 0);
  const since =
    run === undefined ? "" : `, which is all that was written after ${formatTime(run.lastStamp.physicalMs)}`;
  const known =
    highestSeqno > keptSeqno ? ` At least ${highestSeqno - keptSeqno} records are known to have followed it` : "";
  const intact =
    known && writes > 0 ? `, and ${writes} writes among them are intact but may depend on the damaged ones` : "";
  return `Every write after record ${keptSeqno}${since}.${known}${intact}${known && "."}`;
}

/** Decides how to repair a database. It keeps the longest history that has no hole in it. */
export function planRepair({ store, log, problems }: Verification, salvage: Salvage): RepairPlan {
  const intact = (part: string): boolean => problems.every((problem) => problem.part !== part);
  const saved = store !== null && intact("store") ? store : undefined;
  const startSeqno = salvage.alone ? (salvage.runs[0]?.firstSeqno ?? 1) : (saved?.checkpointSeqno ?? 0) + 1;
  const run = salvage.runs.findLast((each) => each.firstSeqno <= startSeqno && each.lastSeqno >= startSeqno - 1);
  const highestSeqno = Math.max(salvage.highestSeqno, store?.newestSeqno ?? 0);

  if (saved === undefined && run === undefined && !salvage.alone && (highestSeqno > 0 || !intact("store"))) {
    const loss =
      "All data, API keys included: the store cannot be used, and the log no longer starts at its first record.";
    return { store: "empty", log: { databaseId: undefined, firstSeqno: 1, run, lastSeqno: 0 }, losses: [loss] };
  }

  const keptSeqno = run?.lastSeqno ?? startSeqno - 1;
  const logStays = intact("log") && intact("pair") && log?.databaseId === salvage.databaseId;
  const losses: string[] = [];
  // With a damaged log that shows nothing later, nobody can say what its end held.
  const endUnknown = !logStays && log === null;
  if (highestSeqno > keptSeqno && !logStays) losses.push(describeCut(salvage, run, keptSeqno, highestSeqno));
  else if (endUnknown) losses.push(`Any write after record ${keptSeqno}. None is known.`);
  if (saved !== undefined && saved.newestSeqno > keptSeqno) {
    losses.push(`Records up to ${saved.newestSeqno} are lost only in part: what the store had saved of them stays.`);
  }
  if (saved !== undefined && salvage.runs.some((other) => other !== run && other.firstSeqno < startSeqno)) {
    losses.push(`The change feed before record ${run?.firstSeqno ?? startSeqno}. The store has the data itself.`);
  }
  for (const path of salvage.foreign) losses.push(`${path}, which belongs to another database.`);

  const lastSeqno = Math.max(keptSeqno, saved?.newestSeqno ?? 0, Math.min(highestSeqno, keptSeqno + MOST_FILLED));
  const newLog = { databaseId: salvage.databaseId, firstSeqno: run?.firstSeqno ?? startSeqno, run, lastSeqno };
  return {
    store: saved !== undefined || salvage.alone ? "keep" : "rebuild",
    log: logStays ? undefined : newLog,
    losses,
  };
}
