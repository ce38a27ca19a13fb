import { utf8Length } from "../base/bytes.ts";
import { type EbbdbError, invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkIntegers } from "./json-integers.ts";

/** Whether a value is an object of the sort that JSON has. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Refuses a user's value for its size. */
export function objectTooLarge(field: string): EbbdbError {
  return invalid(field, `is larger than ${LIMITS.objectBytes} bytes as JSON`, "too_large");
}

/** Checks that a user's value is JSON within the limits of size and depth, and so reads back as it was. Gives its text. */
export function checkJson(root: string, json: unknown): string {
  let leastBytes = 0;
  const visit = (value: unknown, field: string, depth: number): void => {
    // Counting on the way ends the walk early for an input that is huge, or that repeats one object many times.
    leastBytes += typeof value === "string" ? value.length + 1 : 1;
    if (leastBytes > LIMITS.objectBytes) throw objectTooLarge(root);
    if (value === null || typeof value === "boolean" || Number.isFinite(value)) return;
    if (typeof value === "string") {
      if (value.isWellFormed()) return;
      throw invalid(field, "holds a lone surrogate; send well-formed Unicode");
    }
    if (!Array.isArray(value) && !isPlainObject(value)) {
      throw invalid(field, `${show(value)} is not JSON; use a string, a finite number, an array or a plain object`);
    }
    if (depth > LIMITS.objectDepth) throw invalid(root, `is nested deeper than ${LIMITS.objectDepth} levels`);
    if (Array.isArray(value)) {
      for (const [index, item] of value.entries()) visit(item, `${field}[${index}]`, depth + 1);
      return;
    }
    for (const [key, item] of Object.entries(value)) {
      if (item === undefined) continue;
      visit(key, field, depth);
      visit(item, `${field}.${key.slice(0, 80)}`, depth + 1);
    }
  };
  visit(json, root, 1);
  const text = JSON.stringify(json);
  if (utf8Length(text) > LIMITS.objectBytes) throw objectTooLarge(root);
  // `JSON.rawJSON` gives what looks like a plain object, and is written as any digits that the caller likes.
  checkIntegers(root, text);
  return text;
}
