// Checks of single values, as plain functions. The hot paths and the client call them directly, and the schemas in
// fields.ts are built on them.

import { distance } from "fastest-levenshtein";
import { type EbbdbError, invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";

/** What the name of a kind, signal, profile, pack or edge type must match. */
export const NAME = /^[a-z][a-z0-9_-]{0,63}$/;
const encoder = new TextEncoder();

/** Checks the name of a kind, signal, profile, pack or edge type. */
export function checkName(field: string, value: unknown): string {
  if (typeof value === "string" && NAME.test(value)) return value;
  throw invalid(field, `${show(value)} is not a name; use a-z first, then up to 63 of a-z, 0-9, "_" and "-"`);
}

/** Checks a kind, which defaults to `item`. */
export function checkKind(value: unknown, field = "kind"): string {
  return value === undefined ? "item" : checkName(field, value);
}

/** Checks an ID and gives its one spelling as text. */
export function checkId(field: string, value: unknown): string {
  if (typeof value === "number") {
    if (Number.isSafeInteger(value)) return String(value);
    throw invalid(field, `${value} is not a safe integer; send the ID as a string`);
  }
  if (typeof value !== "string") {
    throw invalid(field, value === undefined ? "is required" : `expected a string or an integer, got ${show(value)}`);
  }
  if (value === "" || value === "." || value === "..") throw invalid(field, `${show(value)} cannot be an ID`);
  if (!value.isWellFormed()) throw invalid(field, "holds a lone surrogate; send well-formed Unicode");
  if (value.length * 3 > LIMITS.idBytes && encoder.encode(value).length > LIMITS.idBytes) {
    throw invalid(field, `is longer than ${LIMITS.idBytes} bytes; shorten or hash it`);
  }
  return value;
}

/** Checks a list of IDs, and gives their spellings. */
export function checkIds(field: string, values: readonly unknown[]): string[] {
  try {
    return Array.from(values, (value) => checkId(field, value));
  } catch {
    // Only a refusal pays for building the names of the items.
    return Array.from(values, (value, index) => checkId(`${field}[${index}]`, value));
  }
}

/** Checks a weight, which defaults to 1. */
export function checkWeight(field: string, value: unknown): number {
  if (value === undefined) return 1;
  if (typeof value === "number" && Math.abs(value) <= LIMITS.weight) return value;
  throw invalid(field, `expected a finite number from -1e12 to 1e12, got ${show(value)}`);
}

/** Checks the size of a page. */
export function checkLimit(field: string, value: unknown, most: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= 1 && value <= most) return value;
  throw invalid(field, `expected a whole number from 1 to ${most}, got ${show(value)}`);
}

/** Checks that a value is an array that one request may hold. */
export function checkItems(field: string, value: unknown): readonly unknown[] {
  if (!Array.isArray(value)) throw invalid(field, `expected an array, got ${show(value)}`);
  if (value.length <= LIMITS.requestItems) return value;
  throw invalid(field, `${value.length} are more than ${LIMITS.requestItems}; split the request`, "too_large");
}

/** Ends a message about an unknown name with the nearest known one. */
export function suggestion(name: string, known: readonly string[]): string {
  const given = name.slice(0, 80);
  const letters = (text: string): string => [...text].sort().join("");
  // Two swapped letters count as two edits, so a tie goes to the name that has the same letters.
  const gaps = known.map((other) => distance(given, other) - (letters(given) === letters(other) ? 0.5 : 0));
  const nearest = known[gaps.indexOf(gaps.reduce((least, gap) => Math.min(least, gap), Number.POSITIVE_INFINITY))];
  return nearest === undefined ? "" : `; did you mean "${nearest}"?`;
}

/** The error for a field that is not one of `known`. `path` names the object that holds it, or is empty. */
export function unknownField(path: string, field: string, known: readonly string[]): EbbdbError {
  return invalid(`${path && `${path}.`}${field.slice(0, 80)}`, `is not a known field${suggestion(field, known)}`);
}

/** Whether a value is an object of fields: not null, and not an array. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Checks that a value is an object of fields. An empty `path` stands for the whole request. */
export function checkObject(path: string, value: unknown): Record<string, unknown> {
  if (isObject(value)) return value;
  throw invalid(path || "request", value === undefined ? "is required" : `expected an object, got ${show(value)}`);
}

/** Checks that a value is an object with no misspelt field, which would silently take its default. */
export function checkFields(path: string, value: unknown, known: readonly string[]): Record<string, unknown> {
  const fields = checkObject(path, value);
  for (const field in fields) {
    if (!known.includes(field) && fields[field] !== undefined) throw unknownField(path, field, known);
  }
  return fields;
}

/** Orders text by its UTF-8 bytes, which `<` does not do past U+D7FF. */
export function compareText(left: string, right: string): number {
  const shared = Math.min(left.length, right.length);
  for (let index = 0; index < shared; index++) {
    if (left.charCodeAt(index) !== right.charCodeAt(index)) {
      return (left.codePointAt(index) ?? 0) - (right.codePointAt(index) ?? 0);
    }
  }
  return left.length - right.length;
}
