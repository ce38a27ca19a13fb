import { EbbdbError } from "./errors.ts";

const encoder = new TextEncoder();
// A leading U+FEFF is part of a user's text, not a mark to drop.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The UTF-8 of some text. */
export function utf8(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text);
}

const NOT_ASCII = /[\u0080-\uffff]/;

/** How many bytes some text takes in UTF-8. */
export function utf8Length(text: string): number {
  return NOT_ASCII.test(text) ? utf8(text).length : text.length;
}

/** The text in some UTF-8. */
export function fromUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** A value as JSON in UTF-8. */
export function encodeJson(value: unknown): Uint8Array<ArrayBuffer> {
  return utf8(JSON.stringify(value));
}

/** Reads back what `encodeJson` stored. */
export function decodeJson<Value>(bytes: Uint8Array): Value {
  try {
    return JSON.parse(fromUtf8(bytes));
  } catch (cause) {
    throw new EbbdbError("corrupt", "a stored value is not JSON; run `ebbdb verify`", { cause });
  }
}

/** The parts, one after another. */
export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(parts.reduce((total, part) => total + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** A view for reading and writing numbers in the bytes. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Encodes an integer as a big-endian key, so that keys sort in numeric order. */
export function numberKey(value: number): Uint8Array {
  const key = new Uint8Array(8);
  viewOf(key).setBigUint64(0, BigInt(value));
  return key;
}

/** The hex and base64 methods of `Uint8Array` came to runtimes together. */
const HAS_NATIVE_CODECS = typeof Uint8Array.fromHex === "function";
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** Lowercase hex. */
export function toHex(bytes: Uint8Array): string {
  if (HAS_NATIVE_CODECS) return bytes.toHex();
  let text = "";
  for (const byte of bytes) text += HEX[byte];
  return text;
}

/** Standard base64. */
export function toBase64(bytes: Uint8Array): string {
  if (HAS_NATIVE_CODECS) return bytes.toBase64();
  let binary = "";
  for (const byte of bytes) binary += String.fromCharCode(byte);
  return btoa(binary);
}

/** Base64 with the URL-safe alphabet and no padding. */
export function toBase64Url(bytes: Uint8Array): string {
  if (HAS_NATIVE_CODECS) return bytes.toBase64({ alphabet: "base64url", omitPadding: true });
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** The bytes of standard base64. It throws if the text is not that. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  if (HAS_NATIVE_CODECS) return Uint8Array.fromBase64(text);
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}

/** The bytes of hex that has already been checked. */
export function fromHex(text: string): Uint8Array<ArrayBuffer> {
  if (HAS_NATIVE_CODECS) return Uint8Array.fromHex(text);
  const digit = (index: number): number => (text.charCodeAt(index) & 15) + 9 * (text.charCodeAt(index) >> 6);
  const bytes = new Uint8Array(text.length >> 1);
  for (let index = 0; index < bytes.length; index++) bytes[index] = (digit(2 * index) << 4) | digit(2 * index + 1);
  return bytes;
}
