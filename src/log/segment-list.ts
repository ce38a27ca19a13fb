import type { Core } from "../../wasm/core.ts";
import { type Files, isMissing, readFully, withFile } from "./files.ts";
import {
  corruptError,
  decodeHeader,
  HEADER_BYTES,
  type Segment,
  sameBytes,
  segmentAt,
  segmentName,
  segmentNames,
  walDirectory,
} from "./segment.ts";

/** Where a log is, and the means to read it. */
export interface LogLocation {
  /** The database's directory. Segments are in its `wal/`. */
  directory: string;
  files: Files;
  core: Core;
}

async function loadSegment({ directory, files, core }: LogLocation, name: string): Promise<Segment> {
  const path = `${walDirectory(directory)}/${name}`;
  const bytes = await withFile(files, path, "read", (file) => readFully(file, new Uint8Array(HEADER_BYTES), 0));
  const header = decodeHeader(core, bytes, path);
  const properName = segmentName(header.baseOffset);
  if (properName !== name) throw corruptError(path, 0, `this is segment ${properName}, renamed or swapped`);
  return segmentAt(path, header);
}

function checkLink(previous: Segment, segment: Segment): void {
  if (segment.databaseId !== previous.databaseId) {
    const owners = `database ${segment.databaseId}, and ${previous.path} to ${previous.databaseId}`;
    throw corruptError(segment.path, 0, `it belongs to ${owners}`);
  }
  if (!sameBytes(segment.previousSalt, previous.salt) || segment.firstSeqno <= previous.firstSeqno) {
    const cause = "a segment between them is missing, or one comes from another copy of the database";
    throw corruptError(segment.path, 0, `it does not follow ${previous.path}: ${cause}`);
  }
}

/** Reads the header of every segment that is not in `known`, and checks that they form one unbroken log. */
export async function loadSegments(location: LogLocation, known: readonly Segment[] = []): Promise<Segment[]> {
  const wal = walDirectory(location.directory);
  const byPath = new Map(known.map((segment) => [segment.path, segment]));
  const segments: Segment[] = [];
  for (const name of segmentNames(await location.files.list(wal))) {
    try {
      segments.push(byPath.get(`${wal}/${name}`) ?? (await loadSegment(location, name)));
    } catch (error) {
      if (!isMissing(error)) throw error;
      // A writer in another process has just removed it, and so all before it.
      segments.length = 0;
    }
  }
  for (const [position, segment] of segments.entries()) {
    const previous = segments[position - 1];
    if (previous !== undefined) checkLink(previous, segment);
  }
  return segments;
}

/** By binary search, the position of the last item whose key is at most `key`; -1 if there is none. */
export function lastAtOrBelow<Item>(items: readonly Item[], key: number, keyOf: (item: Item) => number): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (keyOf(items[middle] as Item) <= key) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The position of the segment that holds a record, or would; -1 if the record is older than all of them. */
export function segmentHolding(segments: readonly Segment[], seqno: number): number {
  return lastAtOrBelow(segments, seqno, (segment) => segment.firstSeqno);
}
