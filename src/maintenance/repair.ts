import { z } from "zod";
import { FRAME_OVERHEAD_BYTES } from "../../wasm/frames.ts";
import { storageError } from "../base/errors.ts";
import { loadCursors, saveCursors } from "../log/cursors.ts";
import { HybridClock } from "../log/hybrid-clock.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import { createLog, systemRandom } from "../log/recovery.ts";
import type { LogLocation } from "../log/segment-list.ts";
import { SegmentWriter } from "../log/segment-writer.ts";
import { logSettings } from "../log/settings.ts";
import { type Host, requireDatabase } from "./host.ts";
import { makeKeepingPlace, moveAll } from "./originals.ts";
import { type NewLog, planRepair, type RepairPlan } from "./repair-plan.ts";
import { framesOf, salvageLog } from "./salvage.ts";
import { type Problem, verify } from "./verify.ts";

/** The folder in which the new log is made. */
const STAGE = "repairing";

/** What is wrong, and what putting it right would cost. */
export interface RepairProposal extends Pick<RepairPlan, "store" | "losses"> {
  problems: Problem[];
}

/** What `ebbdb repair` did. */
export interface RepairOutcome extends RepairProposal {
  repaired: boolean;
  /** Where the files that were replaced are kept. */
  originals: string | null;
}

async function* recordsOf(host: Host, location: LogLocation, log: NewLog): AsyncGenerator<LogRecord> {
  const stamps = new HybridClock(host.clock);
  let seqno = log.firstSeqno;
  for (const source of log.run?.sources ?? []) {
    for (const frame of await framesOf(location, source)) {
      if (frame.seqno !== seqno || seqno > (log.run?.lastSeqno ?? 0)) continue;
      yield { seqno: seqno++, stamp: frame.stamp, type: frame.type as RecordType, body: frame.body };
    }
  }
  if (log.run !== undefined) {
    if (seqno <= log.run.lastSeqno) throw new Error(`record ${seqno} could be read once but not twice`);
    stamps.receive(log.run.lastStamp);
  }
  const body = new Uint8Array(0);
  while (seqno <= log.lastSeqno) yield { seqno: seqno++, stamp: stamps.next(), type: RecordType.commitBoundary, body };
}

async function writeLog(host: Host, from: LogLocation, to: LogLocation, log: NewLog): Promise<void> {
  const { tail } = await createLog(to, systemRandom, log);
  const { segmentSizeBytes } = z.object(logSettings).parse({});
  const writer = await SegmentWriter.open({ ...to, segmentSizeBytes, random: systemRandom, onSegment() {} }, tail);
  try {
    let [batch, bytes]: [LogRecord[], number] = [[], 0];
    for await (const record of recordsOf(host, from, log)) {
      const size = FRAME_OVERHEAD_BYTES + record.body.length;
      if (batch.length > 0 && bytes + size > writer.batchBytes) {
        await writer.commit(batch);
        [batch, bytes] = [[], 0];
      }
      batch.push(record);
      bytes += size;
    }
    const last = batch.at(-1);
    if (last === undefined) return;
    await writer.commit(batch);
    // In a batch of its own, to prove the one before.
    const stamp = new HybridClock(host.clock).receive(last.stamp);
    await writer.commit([{ seqno: last.seqno + 1, stamp, type: RecordType.commitBoundary, body: new Uint8Array(0) }]);
    await writer.trim();
  } finally {
    await writer.close();
  }
}

async function carryOut(host: Host, directory: string, plan: RepairPlan, cursors: ReadonlyMap<string, number>) {
  const stage = `${directory}/${STAGE}`;
  const { log } = plan;
  if (log !== undefined) {
    const staged = { ...host, directory: stage };
    await writeLog(host, { ...host, directory }, staged, log);
    const kept = [...cursors].map(([name, seqno]) => [name, Math.min(seqno, log.lastSeqno)] as const);
    if (kept.length > 0) await saveCursors(staged, new Map(kept));
  }
  const originals = await makeKeepingPlace(host, directory, "repair");
  if (log !== undefined) {
    await moveAll(host, ["wal"], directory, originals);
    await moveAll(host, ["wal"], stage, directory);
    await host.removeTree(stage);
  }
  // Last: while the store is there, a directory with no log is refused, not taken for a new database.
  if (plan.store !== "keep") await moveAll(host, host.storeFiles, directory, originals);
  return originals;
}

/**
 * Makes a damaged database fit to open, if `agree` accepts the cost. Nothing is changed in place: new files are made
 * beside the old ones, which then move to quarantine.
 */
export async function repair(
  host: Host,
  directory: string,
  agree: (proposal: RepairProposal) => boolean | Promise<boolean>,
): Promise<RepairOutcome> {
  const stage = `${directory}/${STAGE}`;
  if (!(await host.files.list(stage)).includes("wal")) await requireDatabase(host, directory);
  const lock = await host.lock(directory);
  try {
    // An earlier repair may have died between moving the old log out and the new one in.
    if (!(await host.files.list(directory)).includes("wal")) await moveAll(host, ["wal"], stage, directory);
    await host.removeTree(stage);

    const found = await verify(host, directory);
    const { problems } = found;
    if (found.ok) return { repaired: false, problems, store: "keep", losses: [], originals: null };
    const location = { ...host, directory };
    const plan = planRepair(found, await salvageLog(location, found.store?.databaseId));
    const cursors = await loadCursors(location).catch((error) =>
      error.code === "corrupt" ? undefined : Promise.reject(error),
    );
    const losses = cursors ? plan.losses : [...plan.losses, "Every named cursor."];
    const proposal = { problems, store: plan.store, losses };
    if (!(await agree(proposal))) return { repaired: false, ...proposal, originals: null };
    return { repaired: true, ...proposal, originals: await carryOut(host, directory, plan, cursors ?? new Map()) };
  } catch (error) {
    throw storageError(`repair ${directory}`, error);
  } finally {
    lock.release();
  }
}
