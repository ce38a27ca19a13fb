// `ebbdb/wasm`: the core alone, with no I/O. The wrappers beside this file trust the engine; this one checks its caller.

import { utf8 } from "../src/base/bytes.ts";
import { EbbdbError, invalid, show } from "../src/base/errors.ts";
import { checkId } from "../src/input/checks.ts";
import { type Core, loadCore as instantiate } from "./core.ts";
import { DecayTable } from "./decay-table.ts";
import { decodeFrames, encodeFrames, type Frame, type FramePlace, type FrameScan, MAX_BODY_BYTES } from "./frames.ts";
import { Blake3Hasher, blake3, crc32c, shardOf } from "./hashes.ts";
import { entityKey, entityOfKey, keyPrefix } from "./keys.ts";

export { EbbdbError } from "../src/base/errors.ts";
export type { TableEvent, TableEvents, TableTime } from "./decay-table.ts";
export type { DecayTable, Frame };

/** Bytes, or text that stands for its UTF-8. */
export type Data = Uint8Array | string;

/** BLAKE3 over input that arrives in pieces. */
export interface Hasher {
  update(data: Data): Hasher;
  /** The hash of the input so far. */
  digest(): Uint8Array;
}

/** What to frame. */
export interface FrameRecord {
  body: Data;
  /** From 1 to 255. Default: 1. */
  type?: number | undefined;
  /** Default: all zeros. */
  stamp?: Frame["stamp"] | undefined;
}

/** Where a run of frames lies. A frame is valid in that place alone. */
export interface FrameOptions {
  /** 8 bytes. Choose random ones for each file, and no body can pass for a frame. Default: zeros. */
  salt?: Uint8Array | undefined;
  /** Of the first byte. Default: 0. */
  offset?: number | undefined;
  /** Of the first frame; the others count up from it. Default: 1. */
  seqno?: number | undefined;
}

/** The valid frames at the start of some bytes. */
export interface DecodedFrames {
  frames: Frame[];
  /** How many bytes they take. */
  bytes: number;
  /** Why there are no more: `end` if they take all the bytes, and `short` if the next frame is cut off. */
  stop: "end" | FrameScan["stop"];
}

const SALT_BYTES = 8;
const MAX_U32 = 2 ** 32 - 1;
const MAX_STAMP_MS = 9e12;
const NO_STAMP = { physicalMs: 0, logical: 0, node: 0 };

function checkData(field: string, value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (typeof value === "string") return utf8(value);
  throw invalid(field, `expected a Uint8Array or a string, got ${show(value)}`);
}

function checkWhole(field: string, value: number, least: number, most: number = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalid(field, `expected a whole number from ${least} to ${most}, got ${show(value)}`);
}

function checkPlace(options: FrameOptions): FramePlace & { seqno: number } {
  const { salt = new Uint8Array(SALT_BYTES), offset = 0, seqno = 1 } = options;
  if (!(salt instanceof Uint8Array) || salt.length !== SALT_BYTES) throw invalid("salt", "expected 8 bytes");
  return { salt, offset: checkWhole("offset", offset, 0), seqno: checkWhole("seqno", seqno, 1) };
}

function checkRecord(field: string, record: FrameRecord): Pick<Frame, "body" | "type" | "stamp"> {
  const body = checkData(`${field}.body`, record?.body);
  if (body.length > MAX_BODY_BYTES) throw invalid(`${field}.body`, "is larger than 32 MiB; split it", "too_large");
  const { type = 1, stamp = NO_STAMP } = record;
  checkWhole(`${field}.stamp.physicalMs`, stamp?.physicalMs, 0, MAX_STAMP_MS);
  for (const part of ["logical", "node"] as const) checkWhole(`${field}.stamp.${part}`, stamp[part], 0, MAX_U32);
  return { body, type: checkWhole(`${field}.type`, type, 1, 255), stamp };
}

/** One instance of the core. Get one from `loadCore`. Every call is synchronous, and gives bytes of its own. */
class WasmCore {
  readonly #core: Core;

  constructor(core: Core) {
    this.#core = core;
  }

  /** The 32-byte BLAKE3 hash. */
  blake3(data: Data): Uint8Array {
    return blake3(this.#core, checkData("data", data));
  }

  /** Starts a BLAKE3 hash of input that arrives in pieces. */
  hasher(): Hasher {
    const state = new Blake3Hasher(this.#core);
    const hasher: Hasher = {
      update(data) {
        state.update(checkData("data", data));
        return hasher;
      },
      digest: () => state.digest(),
    };
    return hasher;
  }

  /** The CRC32C. `seed` is the CRC of the bytes that came before, if any did. */
  crc32c(data: Data, seed = 0): number {
    return crc32c(this.#core, checkData("data", data), checkWhole("seed", seed, 0, MAX_U32));
  }

  /** Which of `shards` shards, from 0, holds an entity ID or a subject. */
  shardOf(id: string | number, shards: number): number {
    const text = typeof id === "string" ? id : checkId("id", id);
    return shardOf(this.#core, text, checkWhole("shards", shards, 1, 2 ** 31 - 1));
  }

  /** The bytes that stand for an ID in keys. Numeric IDs sort first, in numeric order; then text, in byte order. */
  entityKey(id: string | number): Uint8Array {
    return entityKey(this.#core, checkId("id", id));
  }

  /** The ID that `entityKey` made a key from. */
  entityOfKey(key: Uint8Array): string {
    const id = entityOfKey(this.#core, checkData("key", key));
    const again = entityKey(this.#core, id);
    if (again.length === key.length && again.every((byte, index) => byte === key[index])) return id;
    throw invalid("key", "is not the key of an ID; pass what `entityKey` gave");
  }

  /** `[entity][0x00][tag]`: the start of the keys of one entity's rows of one sort, and of no other's. */
  keyPrefix(id: string | number, tag: number): Uint8Array {
    return keyPrefix(this.#core, checkId("id", id), checkWhole("tag", tag, 0, 255));
  }

  /** Frames records as the log does, each with a CRC32C and a BLAKE3 hash. */
  encodeFrames(records: readonly FrameRecord[], options: FrameOptions = {}): Uint8Array {
    if (!Array.isArray(records)) throw invalid("records", `expected an array, got ${show(records)}`);
    const place = checkPlace(options);
    const contents = records.map((record, index) => ({
      ...checkRecord(`records[${index}]`, record),
      seqno: place.seqno + index,
    }));
    return encodeFrames(this.#core, contents, place);
  }

  /** Checks and reads frames up to the first that is not valid. Their bodies are views of `bytes`. */
  decodeFrames(bytes: Uint8Array, options: FrameOptions = {}): DecodedFrames {
    const scan = decodeFrames(this.#core, checkData("bytes", bytes), checkPlace(options));
    return { frames: scan.frames, bytes: scan.bytes, stop: scan.bytes === bytes.length ? "end" : scan.stop };
  }

  /** Makes an empty table. The half-life is a length such as `"24h"`, or milliseconds. */
  decayTable(halfLife: string | number): DecayTable {
    return new DecayTable(this.#core, halfLife);
  }
}

export type { WasmCore };

/**
 * Makes an instance of the core. Where the runtime compiles no WebAssembly, as in a Worker, pass it the module.
 *
 * @example
 * const core = await loadCore();
 * using table = core.decayTable("24h");
 * table.add("post-1");
 * table.top({ limit: 10 });
 */
export async function loadCore(module?: WebAssembly.Module): Promise<WasmCore> {
  const fix = 'pass loadCore the module: import module from "ebbdb/core.wasm"';
  if (module !== undefined && !(module instanceof WebAssembly.Module)) {
    throw invalid("module", `expected a WebAssembly.Module, got ${show(module)}`);
  }
  const core = await instantiate(module).catch((cause: Error) => {
    throw new EbbdbError("unsupported_runtime", `could not load the core: ${cause.message}; ${fix}`, { cause });
  });
  // The seed only keeps callers from choosing IDs that collide, and a Worker that is starting has no `crypto`.
  const { seedTables } = core.exports as unknown as { seedTables(high: number, low: number): void };
  seedTables(Math.random() * 2 ** 32, Math.random() * 2 ** 32);
  return new WasmCore(core);
}
