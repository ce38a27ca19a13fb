import type { Core } from "./core.ts";

interface KeyExports {
  encodeEntityKey(text: number, length: number, key: number): number;
  decodeEntityKey(key: number, length: number, text: number): number;
  encodeKey(text: number, length: number, tag: number, key: number): number;
}

/** The longest that a number's key or digits, a separator and a tag can be. */
const SPARE_BYTES = 32;
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function withText(core: Core, id: string | number, write: (text: number, length: number, key: number) => number) {
  const spelled = String(id);
  const room = spelled.length * 3;
  const text = core.scratch(2 * room + SPARE_BYTES);
  const { written } = encoder.encodeInto(spelled, core.bytes.subarray(text, text + room));
  return core.bytes.slice(text + room, text + room + write(text, written, text + room));
}

/** The bytes that stand for an ID in every key. Numeric IDs come first, in numeric order; then text, in byte order. */
export function entityKey(core: Core, id: string | number): Uint8Array<ArrayBuffer> {
  return withText(core, id, (core.exports as unknown as KeyExports).encodeEntityKey);
}

/** The ID that `entityKey` made these bytes from. */
export function entityOfKey(core: Core, key: Uint8Array): string {
  const start = core.scratch(2 * key.length + SPARE_BYTES);
  const text = start + key.length;
  core.bytes.set(key, start);
  const length = (core.exports as unknown as KeyExports).decodeEntityKey(start, key.length, text);
  return decoder.decode(core.bytes.subarray(text, text + length));
}

/** `[entity][0x00][tag]`: the start of the keys of one entity's rows of one sort, and of no other's. */
export function keyPrefix(core: Core, id: string | number, tag: number): Uint8Array<ArrayBuffer> {
  const { encodeKey } = core.exports as unknown as KeyExports;
  return withText(core, id, (text, length, key) => encodeKey(text, length, tag, key));
}
