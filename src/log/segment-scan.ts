import type { Core } from "../../wasm/core.ts";
import { FRAME_OVERHEAD_BYTES, type FrameScan, salvageFrames, scanFrames } from "../../wasm/frames.ts";
import { EbbdbError } from "../base/errors.ts";
import { type OpenFile, readFully, readRest } from "./files.ts";
import { LAST_RECORD_TYPE, type RecordType, type Stamp } from "./log.ts";
import { corruptError, type Place, type Segment, sameBytes, sealOf } from "./segment.ts";

const WINDOW_BYTES = 512 * 1024;
/** The least distance between the places in a segment's index. */
const INDEX_STEP_BYTES = 256 * 1024;

/** The run of valid records in a segment. */
export interface ValidRun {
  end: Place;
  /** What its last record says, if it has any. */
  last: { stamp: Stamp; type: RecordType; durableOffset: number } | undefined;
}

/** What follows the valid records of a segment. */
export interface Remainder {
  /** Up to the last byte that is not zero. Empty if only zeros follow. */
  bytes: Uint8Array;
  /** The valid records in it, stranded behind the damage. */
  records: number;
  /** The furthest that any of them says the log was synced. */
  durableOffset: number;
  /** Whether it ends in the segment's seal. */
  sealed: boolean;
}

/** Adds a place to a segment's index, if it is far enough past the last. */
export function remember(segment: Segment, place: Place): void {
  if (place.offset >= (segment.index.at(-1) as Place).offset + INDEX_STEP_BYTES) segment.index.push(place);
}

/** Throws if a scan stopped at a record whose checksum holds, which no crash can explain. */
export function refuseForeignFrame(segment: Segment, at: Place, stop: FrameScan["stop"]): void {
  const position = at.offset - segment.baseOffset;
  if (stop === "out-of-sequence") throw corruptError(segment.path, position, `this should be record ${at.seqno}`);
  if (stop === "unknown-type") {
    const problem = `record ${at.seqno}, in ${segment.path} at offset ${position}, has an unknown type or flag`;
    throw new EbbdbError("unsupported_format", `${problem}: a newer release wrote it; upgrade ebbdb`);
  }
}

/** The error for a file whose bytes change between two reads. */
export function unstableError(segment: Segment): EbbdbError {
  return new EbbdbError("unavailable", `${segment.path} gave different bytes on a second read; check the disk`);
}

/** Walks a segment's records from a place, checking their CRCs, until one is not valid or ends past `limit`. */
export async function scanSegment(
  core: Core,
  file: OpenFile,
  segment: Segment,
  from: Place,
  limit = Number.POSITIVE_INFINITY,
): Promise<ValidRun> {
  const fileEnd = Math.min(segment.baseOffset + (await file.size()), limit);
  const run: ValidRun = { end: from, last: undefined };
  let window = new Uint8Array(0);
  for (let needed = FRAME_OVERHEAD_BYTES; run.end.offset + needed <= fileEnd; ) {
    const { seqno, offset } = run.end;
    const wanted = Math.min(Math.max(needed, WINDOW_BYTES), fileEnd - offset);
    if (window.length < wanted) window = new Uint8Array(wanted);
    const bytes = await readFully(file, window.subarray(0, wanted), offset - segment.baseOffset);
    const expected = { salt: segment.salt, offset, seqno, lastType: LAST_RECORD_TYPE, checkHashes: false };
    const scan = scanFrames(core, bytes, expected);
    run.end = { seqno: seqno + scan.count, offset: offset + scan.bytes };
    if (scan.last !== undefined) {
      run.last = { stamp: scan.last.stamp, type: scan.last.type as RecordType, durableOffset: scan.last.durableOffset };
      // Only what is proven durable: recovery could cut anything later from under a reader in another process.
      if (offset <= scan.last.durableOffset) remember(segment, { seqno, offset });
    }
    refuseForeignFrame(segment, run.end, scan.stop);
    if (scan.stop !== "short" || bytes.length < wanted) break;
    needed = scan.neededBytes;
  }
  return run;
}

/** The length of some freshly allocated bytes without the zeros at their end. */
function lengthWithoutZeros(bytes: Uint8Array): number {
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  let length = bytes.length;
  while (length % 4 !== 0 && bytes[length - 1] === 0) length--;
  while (length % 4 === 0 && words[(length >> 2) - 1] === 0) length -= 4;
  while (bytes[length - 1] === 0) length--;
  return length;
}

/** Looks past the end of a segment's valid records. */
export async function readRemainder(core: Core, file: OpenFile, segment: Segment, offset: number): Promise<Remainder> {
  const rest = await readRest(file, offset - segment.baseOffset);
  let length = lengthWithoutZeros(rest);
  const seal = sealOf(segment);
  const sealed = sameBytes(rest.subarray(Math.max(length - seal.length, 0), length), seal);
  const frames = length === 0 ? [] : salvageFrames(core, rest, { salt: segment.salt, offset });
  // The scan found no record here. To cut one that a second read does find would lose it to a passing glitch.
  if (frames[0]?.offset === offset) throw unstableError(segment);
  let durableOffset = 0;
  for (const frame of frames) {
    durableOffset = Math.max(durableOffset, frame.durableOffset);
    length = Math.max(length, frame.offset - offset + FRAME_OVERHEAD_BYTES + frame.body.length);
  }
  return { bytes: rest.subarray(0, length), records: frames.length, durableOffset, sealed };
}
