// A second reader of frames, written from docs/format/log.md on hash-wasm. It shares no code with the core that wrote
// them, so a fault in the core's hashes cannot vouch for itself.

import { createBLAKE3, createCRC32 } from "hash-wasm";
import { viewOf } from "../base/bytes.ts";
import { type OpenFile, readRest } from "../log/files.ts";
import { LAST_RECORD_TYPE } from "../log/log.ts";
import { corruptError, type Place, type Segment, sameBytes } from "../log/segment.ts";
import { refuseForeignFrame } from "../log/segment-scan.ts";

const CASTAGNOLI = 0x82f63b78;
const AT = { crc: 4, hash: 8, payload: 40, type: 72, flags: 73, body: 74 };

/** Checks a segment's records from a place on, and says where the valid ones end. Throws at one that no crash explains. */
export async function auditFrames(file: OpenFile, segment: Segment, from: Place): Promise<Place> {
  const [blake3, crc32c] = await Promise.all([createBLAKE3(), createCRC32(CASTAGNOLI)]);
  const bytes = await readRest(file, from.offset - segment.baseOffset);
  const view = viewOf(bytes);
  const offsetBytes = new Uint8Array(8);
  let place = from;
  for (let at = 0; at + AT.body <= bytes.length; at = place.offset - from.offset) {
    const end = at + AT.payload + view.getUint32(at, true);
    if (end < at + AT.body || end > bytes.length) break;
    viewOf(offsetBytes).setBigUint64(0, BigInt(place.offset), true);
    crc32c.init().update(segment.salt).update(offsetBytes);
    crc32c.update(bytes.subarray(at, at + AT.crc)).update(bytes.subarray(at + AT.hash, end));
    if (Number.parseInt(crc32c.digest("hex"), 16) !== view.getUint32(at + AT.crc, true)) break;

    const hash = blake3
      .init()
      .update(bytes.subarray(at + AT.payload, end))
      .digest("binary");
    if (!sameBytes(hash, bytes.subarray(at + AT.hash, at + AT.payload))) {
      throw corruptError(
        segment.path,
        place.offset - segment.baseOffset,
        `record ${place.seqno} fails its BLAKE3 hash`,
      );
    }
    if (view.getBigUint64(at + AT.payload, true) !== BigInt(place.seqno))
      refuseForeignFrame(segment, place, "out-of-sequence");
    const type = view.getUint8(at + AT.type);
    if (type < 1 || type > LAST_RECORD_TYPE || view.getUint8(at + AT.flags) !== 0)
      refuseForeignFrame(segment, place, "unknown-type");
    place = { seqno: place.seqno + 1, offset: from.offset + end };
  }
  return place;
}
