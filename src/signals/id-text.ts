import { utf8 } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import { checkId } from "../input/checks.ts";

const encoder = new TextEncoder();

/**
 * Turns IDs into the numbers that the core reads: the ID itself, or minus the length of its UTF-8 in one shared text.
 * Encoding that text in one call is most of the speed, so it first takes every ID to be ASCII. If `writeTo` finds
 * otherwise, start again with an `exact` one.
 */
export class IdText {
  /** The length of the text in UTF-8. */
  bytes = 0;
  readonly #exact: boolean;
  #text = "";

  constructor(exact: boolean) {
    this.#exact = exact;
  }

  /** The number for an ID, which is refused as `list[index]` plus `suffix`. */
  add(id: unknown, list: string, index: number, suffix: string): number {
    if (typeof id === "number") {
      if (id >= 0 && Number.isSafeInteger(id)) return id;
    } else if (typeof id === "string" && id.length > 2 && id.length <= LIMITS.idBytes && !this.#exact) {
      this.#text += id;
      this.bytes += id.length;
      return -id.length;
    }
    return this.#addChecked(id, list, index, suffix);
  }

  /** Writes the text to `bytes` of room. False if it is not ASCII after all. */
  writeTo(room: Uint8Array): boolean {
    return encoder.encodeInto(this.#text, room).read === this.#text.length;
  }

  #addChecked(id: unknown, list: string, index: number, suffix: string): number {
    let text: string;
    try {
      text = checkId("", id);
    } catch {
      // Only a refusal pays for building the field's name.
      text = checkId(`${list}[${index}]${suffix}`, id);
    }
    const length = this.#exact ? utf8(text).length : text.length;
    this.#text += text;
    this.bytes += length;
    return -length;
  }
}
