// The half of recovery that only reads. Whatever it refuses is left exactly as it was found.

import type { Core } from "../../wasm/core.ts";
import { type OpenFile, readFully, withFile } from "./files.ts";
import {
  corruptError,
  type Place,
  type Segment,
  sameBytes,
  sealOf,
  segmentName,
  segmentNames,
  walDirectory,
} from "./segment.ts";
import { type LogLocation, loadSegments, segmentHolding } from "./segment-list.ts";
import { type Remainder, readRemainder, scanSegment, type ValidRun } from "./segment-scan.ts";
import { judgeTail, type TailFacts } from "./tail-verdict.ts";

/** What the store knows of its log. */
export interface LogExpectation {
  /** The database that the log must belong to. Without it, a missing log means a new database. */
  databaseId?: string | undefined;
  /**
   * The newest record that the store holds. The log must reach it and go on from it with no gap. Segments wholly before
   * it are checked when they are read, not at open. Without it, every segment is checked at open.
   */
  minSeqno?: number | undefined;
}

/** The end of the last segment. */
export interface Tail extends ValidRun {
  segment: Segment;
  remainder: Remainder;
}

/** A log that is fit to open. */
export interface Inspection {
  segments: Segment[];
  tail: Tail;
  validRecords: number;
}

/** Looks past the valid records of the last segment. Throws if what it finds there is corruption. */
async function inspectTail(
  core: Core,
  file: OpenFile,
  segment: Segment,
  run: ValidRun,
  witness: TailFacts["witness"],
): Promise<Tail> {
  const remainder = await readRemainder(core, file, segment, run.end.offset);
  const verdict = judgeTail({
    validEnd: run.end.offset,
    lastSeqno: run.end.seqno - 1,
    strayBytes: remainder.bytes.length,
    laterDurableOffset: remainder.durableOffset,
    sealed: remainder.sealed,
    witness,
  });
  if (verdict.state === "corrupt")
    throw corruptError(segment.path, run.end.offset - segment.baseOffset, verdict.problem);
  return { ...run, segment, remainder };
}

/** As {@link inspectTail}, beside a writer in another process. Gives undefined if the log has grown since `run`. */
export async function inspectLiveTail(
  { directory, files, core }: LogLocation,
  file: OpenFile,
  segment: Segment,
  run: ValidRun,
): Promise<Tail | undefined> {
  try {
    return await inspectTail(core, file, segment, run, { seqno: 0, name: "nothing" });
  } catch (error) {
    // A record in the making looks like damage once later ones follow it, but only damage stays that way.
    if ((await scanSegment(core, file, segment, run.end)).last !== undefined) return undefined;
    const newest = segmentNames(await files.list(walDirectory(directory))).at(-1) ?? "";
    const seal = sealOf(segment);
    const following = await readFully(file, new Uint8Array(seal.length), run.end.offset - segment.baseOffset);
    if (newest > segmentName(segment.baseOffset) && sameBytes(following, seal)) return undefined;
    throw error;
  }
}

/** Throws unless a segment's records end exactly where the next segment starts. */
export function checkSealedEnd(segment: Segment, end: Place, next: Segment): void {
  if (end.offset === next.baseOffset && end.seqno === next.firstSeqno) return;
  const problem = `record ${end.seqno} is not valid, in a segment that was complete and synced`;
  throw corruptError(segment.path, end.offset - segment.baseOffset, problem);
}

/** Checks a log and finds its end. Gives undefined if there is none and none is expected. */
export async function inspectLog(
  location: LogLocation,
  expected: LogExpectation,
  cursorSeqno = 0,
): Promise<Inspection | undefined> {
  const { files, core } = location;
  const { databaseId, minSeqno } = expected;
  const segments = await loadSegments(location);
  const [first, last] = [segments[0], segments.at(-1)];
  if (first === undefined || last === undefined) {
    if (databaseId === undefined && !minSeqno && cursorSeqno === 0) return undefined;
    throw corruptError(walDirectory(location.directory), 0, "every segment is missing");
  }
  if (databaseId !== undefined && first.databaseId !== databaseId) {
    throw corruptError(first.path, 0, `it belongs to database ${first.databaseId}, and the store to ${databaseId}`);
  }
  if (minSeqno !== undefined && first.firstSeqno > minSeqno + 1) {
    const problem = `the log starts at record ${first.firstSeqno}, but the store ends at record ${minSeqno}`;
    throw corruptError(first.path, 0, `${problem}: a segment is missing, or the store is an old copy`);
  }
  const start = Math.max(segmentHolding(segments, minSeqno ?? 0), 0);
  for (let position = start; position < segments.length - 1; position++) {
    const segment = segments[position] as Segment;
    const run = await withFile(files, segment.path, "read", (file) =>
      scanSegment(core, file, segment, segment.index[0]),
    );
    checkSealedEnd(segment, run.end, segments[position + 1] as Segment);
  }
  const witness =
    cursorSeqno > (minSeqno ?? 0)
      ? { seqno: cursorSeqno, name: "a cursor" }
      : { seqno: minSeqno ?? 0, name: "the store" };
  const tail = await withFile(files, last.path, "read", async (file) =>
    inspectTail(core, file, last, await scanSegment(core, file, last, last.index[0]), witness),
  );
  return { segments, tail, validRecords: tail.end.seqno - (segments[start] as Segment).firstSeqno };
}
