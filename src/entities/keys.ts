import { utf8 } from "../base/bytes.ts";

/** The byte after the entity in a key, which says what the row holds. The numbers are part of the stored format. */
export const Tag = { metadata: 3, edge: 4, incomingEdge: 6 } as const;

/** The namespaces of a kind: its metadata, the index of that, the edges from it, and the edges to it. */
export const namespaceOf = {
  metadata: (kind: string): string => `entities/${kind}`,
  index: (kind: string): string => `index/${kind}`,
  edges: (kind: string): string => `edges/${kind}`,
  incomingEdges: (kind: string): string => `incoming/${kind}`,
};

/** More than the longest key: two IDs and two names, or a field, a value and an ID. */
export const MAX_KEY_BYTES = 2048;

/** Puts a key together with one allocation. `take` ends it, and the builder is then ready for the next. */
export class KeyBuilder {
  readonly #bytes = new Uint8Array(MAX_KEY_BYTES);
  #length = 0;

  byte(byte: number): this {
    this.#bytes[this.#length++] = byte;
    return this;
  }

  bytes(bytes: Uint8Array): this {
    for (let index = 0; index < bytes.length; index++) this.#bytes[this.#length++] = bytes[index] as number;
    return this;
  }

  /**
   * Adds up to `mostBytes` of some text's UTF-8 with 1 added to each byte, and then 0x00. That keeps byte order, and no
   * encoded text is a prefix of another, even if it holds a NUL.
   */
  text(text: string, mostBytes: number = MAX_KEY_BYTES): this {
    const end = Math.min(text.length, mostBytes);
    let index = 0;
    for (; index < end && text.charCodeAt(index) < 0x80; index++) this.byte(text.charCodeAt(index) + 1);
    // One more character is encoded than can fit, so that the cut does not split a surrogate pair.
    if (index < end)
      for (const byte of utf8(text.slice(index, end + 1)).subarray(0, mostBytes - index)) this.byte(byte + 1);
    return this.byte(0);
  }

  take(): Uint8Array {
    const key = this.#bytes.slice(0, this.#length);
    this.#length = 0;
    return key;
  }
}

/** Reads the name that `KeyBuilder.text` wrote at `start`. Names are ASCII, so it ends at `start + name.length + 1`. */
export function nameInKey(key: Uint8Array, start: number): string {
  let name = "";
  for (let index = start; key[index]; index++) name += String.fromCharCode((key[index] ?? 0) - 1);
  return name;
}

/** The length of the entity at the start of a row's key: a number takes 8 bytes, and text runs up to a 0x00. */
export function entityLength(key: Uint8Array): number {
  return (key[0] ?? 0) < 0x80 ? 8 : key.indexOf(0);
}
