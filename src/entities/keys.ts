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

/**
 * Encodes text for a key: up to `mostBytes` of its UTF-8 with 1 added to each byte, and then 0x00. That keeps byte
 * order, and no encoded text is a prefix of another, even if it holds a NUL.
 */
export function keyText(text: string, mostBytes: number = Number.POSITIVE_INFINITY): Uint8Array {
  const bytes = utf8(text);
  const key = new Uint8Array(Math.min(bytes.length, mostBytes) + 1);
  for (let index = 0; index < key.length - 1; index++) key[index] = (bytes[index] ?? 0) + 1;
  return key;
}

/** Reads the name that `keyText` wrote at `start`. Names are ASCII, so it ends at `start + name.length + 1`. */
export function nameInKey(key: Uint8Array, start: number): string {
  let name = "";
  for (let index = start; key[index]; index++) name += String.fromCharCode((key[index] ?? 0) - 1);
  return name;
}

/** The length of the entity at the start of a row's key: a number takes 8 bytes, and text runs up to a 0x00. */
export function entityLength(key: Uint8Array): number {
  return (key[0] ?? 0) < 0x80 ? 8 : key.indexOf(0);
}
