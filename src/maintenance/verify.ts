import { type EbbdbError, storageError } from "../base/errors.ts";
import { newestSavedSeqno, readCheckpoint, stateMatches } from "../engine/checkpoint-record.ts";
import { loadCursors } from "../log/cursors.ts";
import { isMissing } from "../log/files.ts";
import { checkSealedEnd, inspectLiveTail } from "../log/inspection.ts";
import { RecordType } from "../log/log.ts";
import { RecordReader } from "../log/record-reader.ts";
import { corruptError, type Place, walDirectory } from "../log/segment.ts";
import type { LogLocation } from "../log/segment-list.ts";
import { scanSegment } from "../log/segment-scan.ts";
import type { Store } from "../store/store.ts";
import { auditFrames } from "./frame-audit.ts";
import { type HeldSegment, withHeldLog } from "./held-log.ts";
import { type Host, requireDatabase } from "./host.ts";

/** What a log holds. */
export interface LogSummary {
  databaseId: string;
  segments: number;
  firstSeqno: number;
  lastSeqno: number;
  /** Bytes after the last record, which the next open moves to quarantine. A crash leaves them; they are no fault. */
  tornBytes: number;
}

/** What a store holds. */
export interface StoreSummary {
  databaseId: string;
  checkpointSeqno: number;
  /** The newest record that has left any effect in it. */
  newestSeqno: number;
}

/** One thing that is wrong. `pair` means that the log and the store do not make one whole database. */
export interface Problem {
  part: "log" | "store" | "pair";
  message: string;
}

/** What `ebbdb verify` found. A summary is null where the part is absent, or too damaged to say. */
export interface Verification {
  ok: boolean;
  log: LogSummary | null;
  store: StoreSummary | null;
  problems: Problem[];
}

/** Runs a step and notes the damage that it finds. Any other failure ends the check, as it proves nothing. */
type Attempt = <Result>(part: Problem["part"], step: () => Result | Promise<Result>) => Promise<Result | undefined>;

async function verifyLastSegment(location: LogLocation, { segment, file }: HeldSegment) {
  const end: Place = await auditFrames(file, segment, segment.index[0]);
  const tail = await inspectLiveTail(location, file, segment, { end, last: undefined });
  if (tail !== undefined) return { end, tornBytes: tail.remainder.bytes.length };
  // A writer has gone on since. Or the core accepts a record that hash-wasm does not, which a second look shows.
  const grown = await scanSegment(location.core, file, segment, end);
  const again = await auditFrames(file, segment, end);
  if (again.seqno >= grown.end.seqno) return { end: again, tornBytes: 0 };
  throw corruptError(
    segment.path,
    again.offset - segment.baseOffset,
    `the two checks of record ${again.seqno} disagree`,
  );
}

/** Damage is for the audit to report, and a writer may have removed the segment. Neither gives a record. */
function unlessDiskFails(error: EbbdbError): [] {
  if (error.code === "unavailable" && !isMissing(error.cause)) throw error;
  return [];
}

async function verifyLog(location: LogLocation, held: readonly HeldSegment[], attempt: Attempt) {
  for (const [position, { segment, file }] of held.entries()) {
    const next = held[position + 1]?.segment;
    if (next === undefined) break;
    await attempt("log", async () => checkSealedEnd(segment, await auditFrames(file, segment, segment.index[0]), next));
  }
  const [first, last] = [held[0]?.segment, held.at(-1)];
  const tail = last && (await attempt("log", () => verifyLastSegment(location, last)));
  if (first === undefined || tail === undefined) return undefined;
  const { databaseId, firstSeqno } = first;
  const log = {
    databaseId,
    segments: held.length,
    firstSeqno,
    lastSeqno: tail.end.seqno - 1,
    tornBytes: tail.tornBytes,
  };
  // A journal on its own has no store that its released records could be missing from. Only its types tell.
  let alone = false;
  const segments = held.map(({ segment }) => segment);
  for (let seqno = firstSeqno; seqno <= log.lastSeqno; seqno++) {
    const [record] = await new RecordReader(location).read(segments, tail.end.offset, seqno, 1).catch(unlessDiskFails);
    alone = record?.type === RecordType.opaque || record?.type === RecordType.commitBoundary;
    if (record?.type !== RecordType.commitBoundary) break;
  }
  return { log, alone };
}

function summarize(store: Store): StoreSummary | undefined {
  const checkpoint = readCheckpoint(store);
  const newestSeqno = newestSavedSeqno(store);
  return checkpoint && { databaseId: checkpoint.databaseId, checkpointSeqno: checkpoint.seqno, newestSeqno };
}

async function summarizeNow(host: Host, directory: string): Promise<StoreSummary | undefined> {
  const store = await host.snapshotStore(directory);
  try {
    return store && summarize(store);
  } finally {
    await store?.close();
  }
}

function mismatch(log: LogSummary, store: StoreSummary | undefined): string | undefined {
  if (store !== undefined && store.databaseId !== log.databaseId) {
    return `the store belongs to database ${store.databaseId}, and the log to ${log.databaseId}`;
  }
  if (store !== undefined && store.newestSeqno > log.lastSeqno) {
    return `the store is newer than its log: it holds record ${store.newestSeqno}, and the log ends at ${log.lastSeqno}`;
  }
  if (log.firstSeqno <= (store?.checkpointSeqno ?? 0) + 1) return undefined;
  const before = store === undefined ? "there is no store" : `the store ends at record ${store.checkpointSeqno}`;
  return `the log starts at record ${log.firstSeqno}, but ${before}`;
}

/** Checks every byte of a database's log and store, and that they belong together. A writer may be at work meanwhile. */
export async function verify(host: Host, directory: string): Promise<Verification> {
  await requireDatabase(host, directory);
  const location = { ...host, directory };
  const problems: Problem[] = [];
  const attempt: Attempt = async (part, step) => {
    try {
      return await step();
    } catch (cause) {
      const error = storageError(`read ${directory}`, cause);
      if (error.code !== "corrupt") throw error;
      problems.push({ part, message: error.message });
      return undefined;
    }
  };
  const intact = (part: Problem["part"]): boolean => problems.every((problem) => problem.part !== part);

  // The store and the cursors come first, so that the log, which only grows, reaches at least as far as they do.
  const snapshot = await attempt("store", () => host.snapshotStore(directory));
  try {
    const store = snapshot && (await attempt("store", () => summarize(snapshot)));
    const cursors = await attempt("log", () => loadCursors(location));
    const found = await attempt("log", () => withHeldLog(location, (held) => verifyLog(location, held, attempt)));
    if (snapshot !== undefined) {
      for (const message of snapshot.check()) problems.push({ part: "store", message });
      const checkpoint = store && readCheckpoint(snapshot);
      if (checkpoint && (await attempt("store", () => stateMatches(snapshot, host.core, checkpoint))) === false) {
        problems.push({ part: "store", message: "the saved state does not match its checkpoint's hash" });
      }
    }
    if (found === undefined && store !== undefined && intact("log")) {
      problems.push({ part: "log", message: `every segment is missing from ${walDirectory(directory)}` });
    }
    for (const [name, seqno] of found === undefined ? [] : (cursors ?? [])) {
      if (seqno <= (found?.log.lastSeqno ?? 0)) continue;
      problems.push({
        part: "log",
        message: `cursor ${JSON.stringify(name)} is at record ${seqno}, past the log's end`,
      });
    }
    const comparable = found !== undefined && (store !== undefined || (intact("store") && !found.alone));
    let message = comparable ? mismatch(found.log, store) : undefined;
    if (found !== undefined && message !== undefined) {
      // A writer may have checkpointed, and released segments, between the snapshot and the look at the log.
      const later = await summarizeNow(host, directory);
      if (later !== undefined) message = mismatch(found.log, { ...later, newestSeqno: store?.newestSeqno ?? 0 });
    }
    if (message !== undefined) problems.push({ part: "pair", message });
    return { ok: problems.length === 0, log: found?.log ?? null, store: store ?? null, problems };
  } finally {
    await snapshot?.close();
  }
}
