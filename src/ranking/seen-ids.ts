import { z } from "zod";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";

/** Where a list by profile or with a filter ends. At 7 characters an entry, its cursors fit a request line of 8 KB. */
const MAX_SERVED = 1000;

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const PRINT_LENGTH = 7;
const PRINTS = new RegExp(`^(?:[\\w-]{${PRINT_LENGTH}}){1,${MAX_SERVED - 1}}$`);

/** 42 bits that stand for an ID in one list. If two IDs share them, the second is skipped: never repeated. */
function fingerprint(entity: string): string {
  let low = 0x811c9dc5;
  let high = 0x9e3779b9;
  // Two steps past the end spread the last letter over every bit.
  for (let index = 0; index < entity.length + 2; index++) {
    low = Math.imul(low ^ (high >>> 15) ^ (index < entity.length ? entity.charCodeAt(index) : 0x10000), 0x85ebca6b);
    high = Math.imul(high ^ (low >>> 13), 0xc2b2ae35) + low;
  }
  let print = "";
  for (let shift = 8; shift < 32; shift += 6) print += ALPHABET[(low >>> shift) & 63];
  for (let shift = 14; shift < 32; shift += 6) print += ALPHABET[(high >>> shift) & 63];
  return print;
}

/**
 * What the pages of a list have held so far. Under a profile any event, edge or metadata can move an entity either
 * way, so no position in the order can rule out a repeat: the cursor has to remember the entities themselves.
 */
export class SeenIds {
  /** The time that the page before was evaluated at. */
  readonly atMs: number | undefined;
  readonly #list: string;
  readonly #text: string;
  readonly #prints = new Set<string>();

  /** `list` names what is ranked and how. A cursor of another list is refused. */
  constructor(list: string, cursor: unknown) {
    this.#list = list;
    this.#text = "";
    if (cursor === undefined) return;
    const [head, text = "", ...rest] = typeof cursor === "string" ? cursor.split(".", 3) : [];
    const shape = z.tuple([z.literal(list), z.number().min(-8e12).max(9e12)]);
    this.atMs = decodeCursor(shape, rest.length === 0 && PRINTS.test(text) ? head : undefined)[1];
    this.#text = text;
    for (let start = 0; start < text.length; start += PRINT_LENGTH) {
      this.#prints.add(text.slice(start, start + PRINT_LENGTH));
    }
  }

  /** How many more entities the list may hold. */
  get room(): number {
    return MAX_SERVED - this.#text.length / PRINT_LENGTH;
  }

  has(entity: string): boolean {
    return this.#prints.size > 0 && this.#prints.has(fingerprint(entity));
  }

  /** The cursor that follows a page, or null if the list has no room left. */
  next(page: readonly string[], atMs: number): string | null {
    if (page.length >= this.room) return null;
    return `${encodeCursor([this.#list, atMs])}.${this.#text}${page.map(fingerprint).join("")}`;
  }
}
