// A segment is one file of the log, named by the global offset of its first byte. Little-endian:
//
//   header   [magic:8][version:u32][zero:4][databaseId:16][baseOffset:u64][firstSeqno:u64]
//            [salt:8][previousSalt:8][physicalMs:u64][logical:u32][zero:16][crc32c:u32]
//   frames   see assembly/log/frames.ts
//   seal     [salt:8]["EBBDBEND"], once the next segment exists; until then, zeros that were written ahead

import type { Core } from "../../wasm/core.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { concat, fromHex, toHex, utf8, viewOf } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import type { Stamp } from "./log.ts";

/** The size of a segment's header, and so the place of its first frame. */
export const HEADER_BYTES = 96;
/** The size of a segment's salt. */
export const SALT_BYTES = 8;

const FORMAT_VERSION = 1;
const MAGIC = utf8("EBBDBWAL");
const SEAL = utf8("EBBDBEND");
const NAME = /^\d{20}\.wal$/;
const AT = {
  version: 8,
  databaseId: 16,
  baseOffset: 32,
  firstSeqno: 40,
  salt: 48,
  previousSalt: 56,
  physicalMs: 64,
  logical: 72,
  crc: 92,
};

/** What a segment's header holds. */
export interface SegmentHeader {
  databaseId: string;
  baseOffset: number;
  firstSeqno: number;
  salt: Uint8Array;
  /** Chains segments, so that one that is missing, or from another history of the database, shows. */
  previousSalt: Uint8Array;
  /** The newest stamp before this segment, so that the clock cannot go back when all records have been released. */
  stamp: Stamp;
}

/** A place between two records. */
export interface Place {
  /** Of the record that follows. */
  seqno: number;
  offset: number;
}

/** A segment on the disk. */
export interface Segment extends SegmentHeader {
  path: string;
  /** Known places in ascending order, from which a reader can start. The first is the first record's. */
  index: [Place, ...Place[]];
}

/** Where a database keeps its segments. */
export function walDirectory(directory: string): string {
  return `${directory}/wal`;
}

/** The file name of the segment that starts at an offset. Names sort as offsets do. */
export function segmentName(baseOffset: number): string {
  return `${String(baseOffset).padStart(20, "0")}.wal`;
}

/** The names of segments among some file names, oldest first. */
export function segmentNames(names: readonly string[]): string[] {
  return names.filter((name) => NAME.test(name)).sort();
}

/** A segment with nothing known about its records yet. */
export function segmentAt(path: string, header: SegmentHeader): Segment {
  return { ...header, path, index: [{ seqno: header.firstSeqno, offset: header.baseOffset + HEADER_BYTES }] };
}

/** Whether two runs of bytes are equal. */
export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && left.every((byte, index) => byte === right[index]);
}

/** What follows a segment's last frame once the next segment exists, so that the loss of that one shows. */
export function sealOf(segment: Pick<SegmentHeader, "salt">): Uint8Array {
  return concat([segment.salt, SEAL]);
}

/** The error for damage to the log. It names the file, the byte within it and the way out. */
export function corruptError(path: string, position: number, problem: string): EbbdbError {
  const fix = "restore a backup, or run `ebbdb repair` to see what can be kept";
  return new EbbdbError("corrupt", `the log is damaged in ${path} at offset ${position}: ${problem}; ${fix}`);
}

/** The bytes of a header. */
export function encodeHeader(core: Core, header: SegmentHeader): Uint8Array {
  const bytes = new Uint8Array(HEADER_BYTES);
  const view = viewOf(bytes);
  bytes.set(MAGIC);
  view.setUint32(AT.version, FORMAT_VERSION, true);
  bytes.set(fromHex(header.databaseId), AT.databaseId);
  view.setBigUint64(AT.baseOffset, BigInt(header.baseOffset), true);
  view.setBigUint64(AT.firstSeqno, BigInt(header.firstSeqno), true);
  bytes.set(header.salt, AT.salt);
  bytes.set(header.previousSalt, AT.previousSalt);
  view.setBigUint64(AT.physicalMs, BigInt(header.stamp.physicalMs), true);
  view.setUint32(AT.logical, header.stamp.logical, true);
  view.setUint32(AT.crc, crc32c(core, bytes.subarray(0, AT.crc)), true);
  return bytes;
}

/** The fields of a whole header, unchecked. */
export function headerFields(bytes: Uint8Array): SegmentHeader {
  const view = viewOf(bytes);
  const wide = (at: number): number => Number(view.getBigUint64(at, true));
  return {
    databaseId: toHex(bytes.subarray(AT.databaseId, AT.baseOffset)),
    baseOffset: wide(AT.baseOffset),
    firstSeqno: wide(AT.firstSeqno),
    salt: bytes.slice(AT.salt, AT.salt + SALT_BYTES),
    previousSalt: bytes.slice(AT.previousSalt, AT.previousSalt + SALT_BYTES),
    stamp: { physicalMs: wide(AT.physicalMs), logical: view.getUint32(AT.logical, true), node: 0 },
  };
}

/** Reads the header of the file at `path`. Throws `corrupt` or `unsupported_format`. */
export function decodeHeader(core: Core, bytes: Uint8Array, path: string): SegmentHeader {
  if (bytes.length < HEADER_BYTES) throw corruptError(path, bytes.length, "the file ends inside its header");
  if (!sameBytes(bytes.subarray(0, MAGIC.length), MAGIC)) throw corruptError(path, 0, "this is not a segment's header");
  const view = viewOf(bytes);
  if (view.getUint32(AT.crc, true) !== crc32c(core, bytes.subarray(0, AT.crc))) {
    throw corruptError(path, 0, "the header fails its checksum");
  }
  const version = view.getUint32(AT.version, true);
  if (version !== FORMAT_VERSION) {
    const problem = `${path} has format version ${version}, and this release reads version ${FORMAT_VERSION}`;
    throw new EbbdbError("unsupported_format", `${problem}; upgrade ebbdb`);
  }
  const header = headerFields(bytes);
  if (![header.baseOffset, header.firstSeqno].every(Number.isSafeInteger) || header.firstSeqno < 1) {
    throw corruptError(path, AT.baseOffset, "the header's numbers are out of range");
  }
  return header;
}
