import { toHex } from "../base/bytes.ts";

// ebb_<id: 8 bytes in hex>_<secret: 32 bytes in hex>. The prefix lets secret scanners find a leaked key.
const KEY = /^ebb_[0-9a-f]{16}_[0-9a-f]{64}$/;

/** Makes the text of a new key. */
export function generateKey(): string {
  const random = (bytes: number): string => toHex(crypto.getRandomValues(new Uint8Array(bytes)));
  return `ebb_${random(8)}_${random(32)}`;
}

/** The public part of a key, by which it is looked up; undefined if the text is no key. */
export function idOfKey(key: unknown): string | undefined {
  return typeof key === "string" && KEY.test(key) ? key.slice(4, 20) : undefined;
}

/** Compares in a time that depends only on the length of `given`. */
export function equalInConstantTime(given: string, secret: string): boolean {
  let difference = given.length ^ secret.length;
  for (let index = 0; index < given.length; index++) {
    difference |= given.charCodeAt(index) ^ secret.charCodeAt(index % secret.length);
  }
  return difference === 0;
}
