import { invalid } from "../src/errors.ts";
import { LIMITS } from "../src/limits.ts";

const [QUOTE, BACKSLASH, COMMA, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [34, 92, 44, 91, 93, 123, 125];
/** The deepest object allowed, inside the deepest envelope that carries one. */
const MAX_DEPTH = LIMITS.objectDepth + 8;
const MAX_NAME_LENGTH = 40;

/**
 * Watches JSON or JSON Lines as it arrives, and refuses too much nesting or too many items before the rest is read
 * or any of it is parsed. It does not check syntax: `JSON.parse` does that afterwards.
 */
export class BodyScanner {
  readonly #itemsName: string | undefined;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #rootIsArray = false;
  #roots = 0;
  /** The depth of the array whose items are being counted: the root, or a field of the root. 0 outside one. */
  #listDepth = 0;
  #listCommas = 0;
  /** The last string directly inside the root, which before an array is that array's name. */
  #name = "";

  /** `itemsName` is what to call the items of a body that is a list. Without it, nothing is counted. */
  constructor(itemsName: string | undefined) {
    this.#itemsName = itemsName;
  }

  /** Takes the next bytes. */
  push(bytes: Uint8Array): void {
    let index = 0;
    while (index < bytes.length) {
      if (this.#inString) {
        index = this.#skipString(bytes, index);
        continue;
      }
      const byte = bytes[index++];
      if (byte === QUOTE) {
        this.#inString = true;
        if (this.#depth === 1) this.#name = "";
      } else if (byte === COMMA) {
        if (this.#depth === this.#listDepth && ++this.#listCommas >= LIMITS.requestItems) this.#refuseItems();
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        this.#open(byte === OPEN_ARRAY);
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
        if (this.#depth-- === this.#listDepth) this.#listDepth = 0;
      }
    }
  }

  #skipString(bytes: Uint8Array, start: number): number {
    let index = start;
    let escaped = this.#escaped;
    for (; index < bytes.length && (escaped || bytes[index] !== QUOTE); index++) {
      escaped = !escaped && bytes[index] === BACKSLASH;
    }
    this.#escaped = escaped;
    this.#inString = index === bytes.length;
    if (this.#depth === 1 && this.#roots === 1) {
      const end = Math.min(index, start + MAX_NAME_LENGTH - this.#name.length);
      this.#name += String.fromCharCode(...bytes.subarray(start, end));
    }
    return index + 1;
  }

  #open(isArray: boolean): void {
    if (++this.#depth > MAX_DEPTH) {
      throw invalid("body", `is nested too deeply; an object may have ${LIMITS.objectDepth} levels`);
    }
    if (this.#depth === 1) {
      this.#rootIsArray = isArray;
      if (++this.#roots > LIMITS.requestItems) this.#refuseItems();
    }
    if (isArray && (this.#depth === 1 || (this.#depth === 2 && !this.#rootIsArray))) {
      this.#listDepth = this.#depth;
      this.#listCommas = 0;
    }
  }

  #refuseItems(): void {
    if (this.#itemsName === undefined) return;
    const field = this.#listDepth === 2 && /^\w+$/.test(this.#name) ? this.#name : this.#itemsName;
    throw invalid(field, `there are more than ${LIMITS.requestItems}; split the request`, "too_large");
  }
}
