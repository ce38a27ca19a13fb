import { invalid } from "../src/base/errors.ts";
import { LIMITS } from "../src/base/limits.ts";
import { objectTooLarge } from "../src/input/json.ts";
import type { BodyRules } from "../src/operations/route.ts";

const [SPACE, QUOTE, COMMA, BACKSLASH] = [32, 34, 44, 92];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];
/** The deepest object allowed, inside the deepest envelope that carries one. */
const MAX_DEPTH = LIMITS.objectDepth + 8;
/** A value inside an object takes at least a digit and a comma. */
const MAX_OBJECT_VALUES = LIMITS.objectBytes / 2;
/** Enough for "object" with every letter escaped. */
const MAX_NAME_LENGTH = 40;

/**
 * Watches JSON or JSON Lines as it arrives, and refuses too much nesting or too many items or values before the rest
 * is read or any of it is parsed. It does not check syntax: `JSON.parse` does that afterwards.
 *
 * A user's own JSON (an "object", as a claim calls it) is counted apart from the envelope around it. One limit for
 * both would have to let in the four million values that a legal request of assertions can hold.
 *
 * No library replaces this: on a 1 MB body, the tokenizers of stream-json and @streamparser/json take 2.5 and 10 times
 * as long as this whole scan, and the counting would still have to be written on top of them.
 */
export class BodyScanner {
  /** In a list whose items hold objects: the offsets of its brackets and of the commas between its items. */
  readonly itemBounds: number[] = [];
  readonly #layout: BodyRules;
  /** Of the bytes being read. */
  #offset = 0;
  #objectValues = 0;
  #envelopeValues = 0;
  #envelopeBrackets = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;
  /** Whether only spaces have followed an opening bracket. */
  #justOpened = false;
  #rootIsArray = false;
  #roots = 0;
  /** The depth of the array whose items are being counted: the root, or a field of the root. 0 outside one. */
  #listDepth = 0;
  #listCommas = 0;
  /** The depth at which `objectAt` starts, and how many of its steps lead to where the scanner is. */
  #itemDepth = 1;
  #steps = 0;
  /** The depth of the object being read, or 0, and what `#objectValues` may reach before its item ends. */
  #objectDepth = 0;
  #objectLimit = MAX_OBJECT_VALUES;
  /** The last string where a name matters, which before a bracket is the name of what that opens. */
  #name = "";

  constructor(layout: BodyRules) {
    this.#layout = layout;
  }

  /** The values so far that can take far more memory than text: all inside objects, and the brackets around them. */
  get denseValues(): number {
    return this.#objectValues + this.#envelopeBrackets;
  }

  /** Takes the next bytes. */
  push(bytes: Uint8Array): void {
    let index = 0;
    while (index < bytes.length) {
      if (this.#inString) {
        index = this.#skipString(bytes, index);
        continue;
      }
      const byte = bytes[index++] as number;
      // A comma announces every value but the first between two brackets.
      if (this.#justOpened && byte > SPACE) {
        this.#justOpened = false;
        if (byte !== CLOSE_OBJECT && byte !== CLOSE_ARRAY) this.#countValue();
      }
      if (byte === QUOTE) {
        this.#inString = true;
        if (this.#wantsName()) this.#name = "";
      } else if (byte === COMMA) {
        if (this.#depth === this.#listDepth && ++this.#listCommas >= LIMITS.requestItems) this.#refuseItems();
        this.#countValue();
        this.#noteBound(index - 1);
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        this.#open(byte === OPEN_ARRAY);
        this.#noteBound(index - 1);
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
        this.#noteBound(index - 1);
        this.#close();
      }
    }
    this.#offset += bytes.length;
  }

  #noteBound(index: number): void {
    if (this.#depth !== 1 || this.#itemDepth !== 2 || this.#roots !== 1 || this.#layout.objectAt === undefined) return;
    this.itemBounds.push(this.#offset + index);
    this.#objectLimit = this.#objectValues + MAX_OBJECT_VALUES;
  }

  #wantsName(): boolean {
    if (this.#objectDepth !== 0 || this.#roots !== 1) return false;
    return this.#depth === 1 || (this.#layout.objectAt !== undefined && this.#depth === this.#itemDepth + this.#steps);
  }

  #skipString(bytes: Uint8Array, start: number): number {
    let index = start;
    let escaped = this.#escaped;
    for (; index < bytes.length && (escaped || bytes[index] !== QUOTE); index++) {
      escaped = !escaped && bytes[index] === BACKSLASH;
    }
    this.#escaped = escaped;
    this.#inString = index === bytes.length;
    if (this.#wantsName()) {
      const end = Math.min(index, start + MAX_NAME_LENGTH - this.#name.length);
      for (let at = start; at < end; at++) this.#name += String.fromCharCode(bytes[at] as number);
    }
    return index + 1;
  }

  #countValue(): void {
    if (this.#objectDepth !== 0) {
      if (++this.#objectValues > this.#objectLimit) throw objectTooLarge(this.#objectField());
    } else if (++this.#envelopeValues > LIMITS.bodyValues) {
      throw invalid("body", `holds more than ${LIMITS.bodyValues} values; send less in one request`, "too_large");
    }
  }

  #open(isArray: boolean): void {
    this.#justOpened = true;
    if (++this.#depth > MAX_DEPTH) {
      const field = this.#objectDepth === 0 ? "body" : this.#objectField();
      throw invalid(field, `is nested too deeply; an object may have ${LIMITS.objectDepth} levels`);
    }
    if (this.#objectDepth !== 0) return;
    this.#envelopeBrackets++;
    const { items, objectAt } = this.#layout;
    if (this.#depth === 1) {
      this.#rootIsArray = isArray;
      this.#itemDepth = isArray && items !== undefined ? 2 : 1;
      if (++this.#roots > LIMITS.requestItems) this.#refuseItems();
      this.#countValue();
    }
    if (objectAt !== undefined && this.#reaches(objectAt)) {
      this.#objectDepth = this.#depth;
    } else if (isArray && (this.#depth === 1 || (this.#depth === 2 && !this.#rootIsArray))) {
      this.#listDepth = this.#depth;
      this.#listCommas = 0;
    }
  }

  /** Follows the path into the bracket that has just opened, and says whether that is its end. */
  #reaches(path: readonly string[]): boolean {
    const level = this.#depth - this.#itemDepth;
    if (level === this.#steps + 1 && unescaped(this.#name) === path[this.#steps]) this.#steps++;
    return level === path.length && level === this.#steps;
  }

  #close(): void {
    const depth = this.#depth--;
    if (depth === this.#listDepth) this.#listDepth = 0;
    if (depth === this.#objectDepth) this.#objectDepth = 0;
    if (this.#steps > 0 && depth === this.#itemDepth + this.#steps) this.#steps--;
  }

  #objectField(): string {
    const { items, root, objectAt = [] } = this.#layout;
    const item = this.#itemDepth === 2 ? `${items}[${this.#listCommas}]` : root;
    return [item ?? [], objectAt].flat().join(".");
  }

  #refuseItems(): void {
    const { items } = this.#layout;
    if (items === undefined) return;
    const field = this.#listDepth === 2 && /^\w+$/.test(this.#name) ? this.#name : items;
    throw invalid(field, `there are more than ${LIMITS.requestItems}; split the request`, "too_large");
  }
}

function unescaped(name: string): string {
  return name.replace(/\\u([0-9a-fA-F]{4})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}
