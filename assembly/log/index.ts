export { blake3, blake3Absorb, blake3Finish } from "./blake3";
export { crc32c } from "./crc32c";
export { findFrame, scanFrames, writeFrame } from "./frames";
export { jumpHash, shardOf } from "./shard";
