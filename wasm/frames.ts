// The layout of a frame is drawn in assembly/log/frames.ts and docs/format/log.md.

import type { Core } from "./core.ts";

interface FrameExports {
  writeFrame(
    frame: number,
    bodyBytes: number,
    salt: number,
    offset: number,
    seqno: number,
    physicalMs: number,
    logical: number,
    node: number,
    durableOffset: number,
    type: number,
  ): number;
  scanFrames(
    input: number,
    length: number,
    salt: number,
    offset: number,
    seqno: number,
    lastType: number,
    checkHashes: number,
    result: number,
  ): number;
  findFrame(input: number, length: number, salt: number, offset: number): number;
}

/** The bytes that a frame adds to its body. */
export const FRAME_OVERHEAD_BYTES = 74;

/** The largest body that a frame holds. */
export const MAX_BODY_BYTES: number = 32 * 1024 * 1024;
const SALT_BYTES = 8;
const AT = { length: 0, payload: 40, seqno: 40, physicalNs: 48, logical: 56, node: 60, durableOffset: 64, type: 72 };
/** The working space of a call: the salt, a scan's result, then the frames. */
const WORK = { result: 16, frames: 32 };
const STOPS = ["short", "invalid", "out-of-sequence", "unknown-type"] as const;

/** Where frames lie in a log. A frame is valid in that place alone. */
export interface FramePlace {
  /** 8 random bytes, chosen for each file. */
  salt: Uint8Array;
  offset: number;
}

/** What a frame is made from. */
export interface FrameContent {
  /** From 1. */
  seqno: number;
  stamp: { physicalMs: number; logical: number; node: number };
  /** From 1 to 255. */
  type: number;
  body: Uint8Array;
}

/** A frame that was read. Its body is a view of the bytes that it was read from. */
export interface Frame extends FrameContent {
  offset: number;
  /** How far the log was synced when the frame was made. */
  durableOffset: number;
}

/** The run of valid frames at the start of some bytes. */
export interface FrameScan {
  bytes: number;
  count: number;
  last: Frame | undefined;
  /** `short` means that the input ends before the next frame does, which takes at least `neededBytes`. */
  stop: (typeof STOPS)[number];
  neededBytes: number;
}

/** What a scan expects of frames. */
export interface ScanExpectation extends FramePlace {
  /** Of the first frame; the others count up from it. */
  seqno: number;
  /** The highest type that the caller understands. Default: 255. */
  lastType?: number;
  /** False checks CRCs only, which is several times faster. Default: true. */
  checkHashes?: boolean;
}

function exportsOf(core: Core): FrameExports {
  return core.exports as unknown as FrameExports;
}

function reserve(core: Core, salt: Uint8Array, bytes: number): number {
  if (salt.length !== SALT_BYTES) throw new RangeError(`salt: expected ${SALT_BYTES} bytes, got ${salt.length}`);
  const work = core.scratch(WORK.frames + bytes);
  core.bytes.set(salt, work);
  return work;
}

/**
 * Frames records, one after another from `place`. `durableOffset` defaults to the place's offset. The result is a view
 * of `into` where that has room, and new bytes otherwise.
 */
export function encodeFrames(
  core: Core,
  records: readonly FrameContent[],
  place: FramePlace & { durableOffset?: number },
  into?: Uint8Array,
): Uint8Array {
  const { offset, durableOffset = offset } = place;
  let total = 0;
  for (const { body } of records) {
    if (body.length > MAX_BODY_BYTES) throw new RangeError(`body: ${body.length} bytes are over ${MAX_BODY_BYTES}`);
    total += FRAME_OVERHEAD_BYTES + body.length;
  }
  const work = reserve(core, place.salt, total);
  const start = work + WORK.frames;
  const memory = core.bytes;
  const { writeFrame } = exportsOf(core);
  let done = 0;
  for (const { seqno, stamp, type, body } of records) {
    const { physicalMs, logical, node } = stamp;
    const frame = start + done;
    memory.set(body, frame + FRAME_OVERHEAD_BYTES);
    done += writeFrame(frame, body.length, work, offset + done, seqno, physicalMs, logical, node, durableOffset, type);
  }
  if (into === undefined || into.length < total) return memory.slice(start, start + total);
  into.set(memory.subarray(start, start + total));
  return into.subarray(0, total);
}

function frameAt(bytes: Uint8Array, view: DataView, at: number, offset: number): Frame {
  const wide = (field: number): number =>
    view.getUint32(at + field, true) + view.getUint32(at + field + 4, true) * 2 ** 32;
  return {
    seqno: wide(AT.seqno),
    stamp: {
      // An f64 is off by a microsecond or two at most here, which rounding removes.
      physicalMs: Math.round(wide(AT.physicalNs) / 1e6),
      logical: view.getUint32(at + AT.logical, true),
      node: view.getUint32(at + AT.node, true),
    },
    type: view.getUint8(at + AT.type),
    body: bytes.subarray(at + FRAME_OVERHEAD_BYTES, at + AT.payload + view.getUint32(at + AT.length, true)),
    offset: offset + at,
    durableOffset: wide(AT.durableOffset),
  };
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Checks the frames at the start of `bytes`, in one call into the core, and says where and why they end. */
export function scanFrames(core: Core, bytes: Uint8Array, expected: ScanExpectation): FrameScan {
  const { offset, seqno, lastType = 255 } = expected;
  const work = reserve(core, expected.salt, bytes.length);
  const [input, result, hashes] = [work + WORK.frames, work + WORK.result, expected.checkHashes === false ? 0 : 1];
  core.bytes.set(bytes, input);
  const stop = exportsOf(core).scanFrames(input, bytes.length, work, offset, seqno, lastType, hashes, result);
  const word = (index: number): number => core.view.getUint32(result + 4 * index, true);
  const last = word(1) === 0 ? undefined : frameAt(bytes, viewOf(bytes), word(2), offset);
  return { bytes: word(0), count: word(1), last, stop: STOPS[stop] ?? "invalid", neededBytes: word(3) };
}

/** Checks and reads the frames at the start of `bytes`. */
export function decodeFrames(
  core: Core,
  bytes: Uint8Array,
  expected: ScanExpectation,
): FrameScan & { frames: Frame[] } {
  const scan = scanFrames(core, bytes, expected);
  const view = viewOf(bytes);
  const frames: Frame[] = [];
  for (let at = 0; at < scan.bytes; ) {
    const frame = frameAt(bytes, view, at, expected.offset);
    frames.push(frame);
    at += FRAME_OVERHEAD_BYTES + frame.body.length;
  }
  return { ...scan, frames };
}

/** Every valid frame anywhere in `bytes`, whatever damage lies between them. */
export function salvageFrames(core: Core, bytes: Uint8Array, place: FramePlace): Frame[] {
  const work = reserve(core, place.salt, bytes.length);
  core.bytes.set(bytes, work + WORK.frames);
  const view = viewOf(bytes);
  const frames: Frame[] = [];
  for (let at = 0; ; ) {
    const skipped = exportsOf(core).findFrame(work + WORK.frames + at, bytes.length - at, work, place.offset + at);
    if (skipped < 0) return frames;
    const frame = frameAt(bytes, view, at + skipped, place.offset);
    frames.push(frame);
    at += skipped + FRAME_OVERHEAD_BYTES + frame.body.length;
  }
}
