import type { ZodType } from "zod";
import { encodeJson, fromBase64, toBase64Url } from "../base/bytes.ts";
import { invalid } from "../base/errors.ts";

const MAX_CURSOR_LENGTH = 16_384;
const decoder = new TextDecoder("utf-8", { fatal: true });

/** Packs where a page ended into text that is safe in a URL. */
export function encodeCursor(state: unknown): string {
  return toBase64Url(encodeJson(state));
}

/** Unpacks a cursor, refusing any text that does not hold the given shape. */
export function decodeCursor<State>(shape: ZodType<State>, cursor: unknown): State {
  try {
    if (typeof cursor === "string" && cursor.length <= MAX_CURSOR_LENGTH) {
      const bytes = fromBase64(cursor.replaceAll("-", "+").replaceAll("_", "/"));
      return shape.parse(JSON.parse(decoder.decode(bytes)));
    }
  } catch {
    // Whatever is wrong with it, the fix is the same.
  }
  throw invalid("cursor", "is not a cursor of this query; pass the `next` of the page before, unchanged");
}
