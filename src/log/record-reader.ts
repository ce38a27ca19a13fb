import { decodeFrames, FRAME_OVERHEAD_BYTES } from "../../wasm/frames.ts";
import { storageError } from "../base/errors.ts";
import { expiredError } from "./entry.ts";
import { isMissing, type OpenFile, readFully, withFile } from "./files.ts";
import { LAST_RECORD_TYPE, type LogRecord, type RecordType } from "./log.ts";
import { corruptError, type Place, type Segment } from "./segment.ts";
import { type LogLocation, lastAtOrBelow, segmentHolding } from "./segment-list.ts";
import { refuseForeignFrame, remember } from "./segment-scan.ts";

const SKIP_BYTES = 256 * 1024;
const MAX_READ_BYTES = 8 * 1024 * 1024;
const MAX_BOOKMARKS = 256;

/** Reads records by seqno, checking both checksums of each. */
export class RecordReader {
  readonly #location: LogLocation;
  /** Where recent reads ended, which is where the next ones start. */
  readonly #bookmarks = new Map<number, number>();

  constructor(location: LogLocation) {
    this.#location = location;
  }

  /**
   * Reads about `maxBytes` of one segment's records, at least one, and none that ends past `endOffset`.
   * The caller knows that record `fromSeqno` is durable.
   */
  async read(
    segments: readonly Segment[],
    endOffset: number,
    fromSeqno: number,
    maxBytes: number,
  ): Promise<LogRecord[]> {
    const position = segmentHolding(segments, fromSeqno);
    const [segment, next] = [segments[position], segments[position + 1]];
    if (segment === undefined) throw expiredError(fromSeqno, segments[0]?.firstSeqno ?? 1);
    const limit = Math.min(next?.baseOffset ?? endOffset, endOffset);
    try {
      return await withFile(this.#location.files, segment.path, "read", (file) =>
        this.#readSegment(file, segment, limit, fromSeqno, Math.min(maxBytes, MAX_READ_BYTES)),
      );
    } catch (error) {
      if (isMissing(error) && next !== undefined) throw expiredError(fromSeqno, next.firstSeqno);
      throw storageError(`read ${segment.path}`, error);
    }
  }

  async #readSegment(file: OpenFile, segment: Segment, limit: number, fromSeqno: number, maxBytes: number) {
    let place = this.#placeBefore(segment, fromSeqno);
    for (let needed = FRAME_OVERHEAD_BYTES; ; ) {
      const { seqno, offset } = place;
      const wanted = Math.min(Math.max(needed, seqno < fromSeqno ? SKIP_BYTES : maxBytes), limit - offset);
      const bytes = await readFully(file, new Uint8Array(wanted), offset - segment.baseOffset);
      const expected = { salt: segment.salt, offset, seqno, lastType: LAST_RECORD_TYPE };
      const { frames, stop, neededBytes, ...valid } = decodeFrames(this.#location.core, bytes, expected);
      place = { seqno: seqno + valid.count, offset: offset + valid.bytes };
      remember(segment, { seqno, offset });
      if (place.seqno > fromSeqno) {
        const records: LogRecord[] = [];
        const start = frames[fromSeqno - seqno]?.offset ?? offset;
        for (const frame of frames.slice(fromSeqno - seqno)) {
          if (records.length > 0 && frame.offset - start >= maxBytes) return this.#bookmark(frame, records);
          records.push({ seqno: frame.seqno, stamp: frame.stamp, type: frame.type as RecordType, body: frame.body });
        }
        return this.#bookmark(place, records);
      }
      refuseForeignFrame(segment, place, stop);
      if (stop === "invalid" || bytes.length < wanted || place.offset + neededBytes > limit) {
        throw corruptError(segment.path, place.offset - segment.baseOffset, `record ${place.seqno} is not valid`);
      }
      needed = neededBytes;
    }
  }

  #placeBefore(segment: Segment, seqno: number): Place {
    const offset = this.#bookmarks.get(seqno);
    // The place after a segment's last record is not that of the next record, which follows a header.
    if (offset !== undefined && seqno > segment.firstSeqno) return { seqno, offset };
    return segment.index[lastAtOrBelow(segment.index, seqno, (place) => place.seqno)] as Place;
  }

  #bookmark(next: Place, records: LogRecord[]): LogRecord[] {
    if (this.#bookmarks.size >= MAX_BOOKMARKS) this.#bookmarks.delete(this.#bookmarks.keys().next().value as number);
    this.#bookmarks.set(next.seqno, next.offset);
    return records;
  }
}
