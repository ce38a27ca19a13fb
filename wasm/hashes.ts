import type { Core } from "./core.ts";

interface HashExports {
  blake3(input: number, length: number, out: number): void;
  blake3Absorb(state: number, input: number): void;
  blake3Finish(state: number, input: number, length: number, out: number): void;
  crc32c(input: number, length: number, seed: number): number;
  shardOf(text: number, length: number, shards: number): number;
}

const HASH_BYTES = 32;
const STATE_BYTES = 2048;
/** Long inputs cross into the core in spans of this size, so its memory does not grow with them. */
const SPAN_BYTES = 65_536;
const MAX_SHARDS = 2 ** 31 - 1;
const encoder = new TextEncoder();

function exportsOf(core: Core): HashExports {
  return core.exports as unknown as HashExports;
}

/** The 32-byte BLAKE3 hash of some bytes, which must not be a view of the core's own memory. */
export function blake3(core: Core, bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const { length } = bytes;
  if (length > SPAN_BYTES) return new Blake3Hasher(core).update(bytes).digest();
  const out = core.scratch(HASH_BYTES + length);
  const memory = core.bytes;
  memory.set(bytes, out + HASH_BYTES);
  exportsOf(core).blake3(out + HASH_BYTES, length, out);
  return memory.slice(out, out + HASH_BYTES);
}

/**
 * BLAKE3 over input that arrives in pieces. It holds none of the core's memory, so there is nothing to free.
 *
 * @example new Blake3Hasher(core).update(first).update(second).digest()
 */
export class Blake3Hasher {
  readonly #core: Core;
  readonly #state = new Uint8Array(STATE_BYTES);
  /** The last span is hashed differently, so a full one waits here until more input follows. */
  readonly #pending = new Uint8Array(SPAN_BYTES);
  #pendingBytes = 0;

  constructor(core: Core) {
    this.#core = core;
  }

  /** Adds bytes to the input. */
  update(bytes: Uint8Array): this {
    let done = 0;
    while (this.#pendingBytes + bytes.length - done > SPAN_BYTES) {
      const state = this.#load();
      const end = done + SPAN_BYTES - this.#pendingBytes;
      this.#core.bytes.set(bytes.subarray(done, end), state + STATE_BYTES + this.#pendingBytes);
      exportsOf(this.#core).blake3Absorb(state, state + STATE_BYTES);
      this.#state.set(this.#core.bytes.subarray(state, state + STATE_BYTES));
      this.#pendingBytes = 0;
      done = end;
    }
    this.#pending.set(done === 0 ? bytes : bytes.subarray(done), this.#pendingBytes);
    this.#pendingBytes += bytes.length - done;
    return this;
  }

  /** The hash of the input so far. More may be added afterwards. */
  digest(): Uint8Array<ArrayBuffer> {
    const state = this.#load();
    exportsOf(this.#core).blake3Finish(state, state + STATE_BYTES, this.#pendingBytes, state);
    return this.#core.bytes.slice(state, state + HASH_BYTES);
  }

  #load(): number {
    const state = this.#core.scratch(STATE_BYTES + SPAN_BYTES);
    this.#core.bytes.set(this.#state, state);
    this.#core.bytes.set(this.#pending.subarray(0, this.#pendingBytes), state + STATE_BYTES);
    return state;
  }
}

/** The CRC32C of some bytes. `seed` is the CRC of the bytes that came before them, if any did. */
export function crc32c(core: Core, bytes: Uint8Array, seed = 0): number {
  const { length } = bytes;
  const input = core.scratch(SPAN_BYTES);
  let crc = seed;
  for (let done = 0; done < length; done += SPAN_BYTES) {
    core.bytes.set(length <= SPAN_BYTES ? bytes : bytes.subarray(done, done + SPAN_BYTES), input);
    crc = exportsOf(core).crc32c(input, Math.min(length - done, SPAN_BYTES), crc);
  }
  return crc >>> 0;
}

/** Which of `shards` shards, from 0, holds an entity ID or a subject. */
export function shardOf(core: Core, text: string, shards: number): number {
  if (!Number.isInteger(shards) || shards < 1 || shards > MAX_SHARDS) {
    throw new RangeError(`shards: expected a whole number from 1 to ${MAX_SHARDS}, got ${shards}`);
  }
  const room = text.length * 3;
  const input = core.scratch(room);
  const { written } = encoder.encodeInto(text, core.bytes.subarray(input, input + room));
  return exportsOf(core).shardOf(input, written, shards);
}
