// One record of the log, little-endian:
//
//   frame     [length:u32][crc32c:u32][blake3:32][payload:length]
//   payload   [seqno:u64][physicalNs:u64][logical:u32][node:u32][durableOffset:u64][type:u8][flags:u8][body]
//
// BLAKE3 covers the payload. The CRC covers [salt:8][offset:u64][length][blake3][payload], so a frame is valid in one
// place only, and bytes inside a body never pass for one. Offsets and seqnos cross to the host as f64.

import { blake3 } from "./blake3";
import { crc32c } from "./crc32c";

const LENGTH: usize = 0;
const CRC: usize = 4;
const HASH: usize = 8;
const PAYLOAD: u32 = 40;
const SEQNO: usize = 40;
const PHYSICAL_NS: usize = 48;
const LOGICAL: usize = 56;
const NODE: usize = 60;
const DURABLE_OFFSET: usize = 64;
const TYPE: usize = 72;
const FLAGS: usize = 73;
const BODY: u32 = 74;
const MAX_BODY_BYTES: u32 = 32 * 1024 * 1024;

// What a scan writes: [bytes:u32][count:u32][lastFrame:u32][neededBytes:u32]
const SCAN_BYTES: usize = 0;
const SCAN_COUNT: usize = 4;
const SCAN_LAST_FRAME: usize = 8;
const SCAN_NEEDED_BYTES: usize = 12;

// Why a scan stops.
const SHORT: u32 = 0;
const INVALID: u32 = 1;
const OUT_OF_SEQUENCE: u32 = 2;
const UNKNOWN_TYPE: u32 = 3;

const prefix = memory.data(20, 16);
const hash = memory.data(32, 16);

function checksum(frame: usize, salt: usize, offset: u64): u32 {
  const length = load<u32>(frame, LENGTH);
  store<u64>(prefix, load<u64>(salt));
  store<u64>(prefix, offset, 8);
  store<u32>(prefix, length, 16);
  return crc32c(frame + HASH, PAYLOAD - <u32>HASH + length, crc32c(prefix, 20, 0));
}

/** The size that a frame claims, or 0 if no frame can have it. */
function claimedBytes(frame: usize): u32 {
  const length = load<u32>(frame, LENGTH);
  return length - (BODY - PAYLOAD) <= MAX_BODY_BYTES ? PAYLOAD + length : 0;
}

function hashMatches(frame: usize): bool {
  blake3(frame + PAYLOAD, load<u32>(frame, LENGTH), hash);
  const low = v128.xor(v128.load(hash), v128.load(frame, HASH));
  return !v128.any_true(v128.or(low, v128.xor(v128.load(hash, 16), v128.load(frame, HASH + 16))));
}

/** Completes a frame whose body is already at `frame + 74`, and gives its size. `salt` points at 8 bytes. */
export function writeFrame(
  frame: usize,
  bodyBytes: u32,
  salt: usize,
  offset: f64,
  seqno: f64,
  physicalMs: f64,
  logical: u32,
  node: u32,
  durableOffset: f64,
  type: u32,
): u32 {
  const length = BODY - PAYLOAD + bodyBytes;
  store<u32>(frame, length, LENGTH);
  store<u64>(frame, <u64>seqno, SEQNO);
  store<u64>(frame, <u64>physicalMs * 1_000_000, PHYSICAL_NS);
  store<u32>(frame, logical, LOGICAL);
  store<u32>(frame, node, NODE);
  store<u64>(frame, <u64>durableOffset, DURABLE_OFFSET);
  store<u8>(frame, type, TYPE);
  store<u8>(frame, 0, FLAGS);
  blake3(frame + PAYLOAD, length, frame + HASH);
  store<u32>(frame, checksum(frame, salt, <u64>offset), CRC);
  return PAYLOAD + length;
}

/**
 * Walks the valid frames at the start of the input, which must count up from `seqno` and have types from 1 to
 * `lastType`. Writes 16 bytes to `result` and gives the reason for stopping.
 */
export function scanFrames(
  input: usize,
  length: u32,
  salt: usize,
  offset: f64,
  seqno: f64,
  lastType: u32,
  checkHashes: bool,
  result: usize,
): u32 {
  let done: u32 = 0;
  let count: u32 = 0;
  let lastFrame: u32 = 0;
  let bytes = BODY;
  let stop = SHORT;
  while (length - done >= BODY) {
    const frame = input + done;
    bytes = claimedBytes(frame);
    if (bytes > length - done) break;
    if (bytes === 0 || checksum(frame, salt, <u64>offset + done) !== load<u32>(frame, CRC)) stop = INVALID;
    else if (checkHashes && !hashMatches(frame)) stop = INVALID;
    else if (load<u64>(frame, SEQNO) !== <u64>seqno + count) stop = OUT_OF_SEQUENCE;
    else if (<u32>load<u8>(frame, TYPE) - 1 >= lastType || load<u8>(frame, FLAGS) !== 0) stop = UNKNOWN_TYPE;
    if (stop !== SHORT) break;
    lastFrame = done;
    done += bytes;
    bytes = BODY;
    count++;
  }
  store<u32>(result, done, SCAN_BYTES);
  store<u32>(result, count, SCAN_COUNT);
  store<u32>(result, lastFrame, SCAN_LAST_FRAME);
  store<u32>(result, bytes, SCAN_NEEDED_BYTES);
  return stop;
}

/** Looks past damage: gives where in the input the first valid frame starts, or -1. */
export function findFrame(input: usize, length: u32, salt: usize, offset: f64): i32 {
  for (let at: u32 = 0; length - at >= BODY; at++) {
    const frame = input + at;
    const bytes = claimedBytes(frame);
    if (bytes === 0 || bytes > length - at) continue;
    // These checks spare almost every CRC, each of which could run over megabytes.
    const place = <u64>offset + at;
    if (load<u64>(frame, DURABLE_OFFSET) > place || load<u64>(frame, PHYSICAL_NS) % 1_000_000 !== 0) continue;
    if (load<u64>(frame, SEQNO) === 0) continue;
    if (checksum(frame, salt, place) === load<u32>(frame, CRC) && hashMatches(frame)) return at;
  }
  return -1;
}
