import { utf8 } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";
import { checkJson } from "../input/json.ts";

/** Any JSON value. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** The longest text, in bytes, that each field may hold. */
export const TEXT_BYTES = { subject: 1024, predicate: 256, name: 256, source: 2048 } as const;

const HEX = /^[0-9a-f]*$/;
/**
 * The eight points of small order, with either sign bit, and every spelling of a y of 2^255 - 20 or more.
 * Anyone can make a signature that verifies under such a key, and runtimes differ on which they refuse.
 */
const WEAK_KEY = new RegExp(
  `^(?:${[
    "0[01]0{60}[08]0",
    "(?:e[c-f]|f.)f{60}[7f]f",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc[08]5",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03[7f]a",
  ].join("|")})$`,
);

/** The error for a value that is missing, or is not what was expected. */
export function unexpected(field: string, value: unknown, expected: string): Error {
  return invalid(field, value === undefined ? `is required: ${expected}` : `expected ${expected}, got ${show(value)}`);
}

/** Checks a hash, a key or a signature. */
export function checkHex(field: string, value: unknown, digits = 64): string {
  if (typeof value === "string" && value.length === digits && HEX.test(value)) return value;
  throw unexpected(field, value, `${digits} lowercase hex digits`);
}

/** Checks a subject, a predicate or other text. */
export function checkText(field: string, value: unknown, maxBytes: number): string {
  if (typeof value !== "string" || value === "") throw unexpected(field, value, "text that is not empty");
  if (!value.isWellFormed()) throw invalid(field, "holds a lone surrogate; send well-formed Unicode");
  if (value.length * 3 <= maxBytes || utf8(value).length <= maxBytes) return value;
  throw invalid(field, `is longer than ${maxBytes} bytes; shorten or hash it`);
}

/** Checks the key that a claim is signed with. */
export function checkAgent(field: string, value: unknown): string {
  if (!WEAK_KEY.test(checkHex(field, value))) return value as string;
  throw invalid(field, "is a small-order or non-canonical key; make a real one with `ebbdb keygen`");
}

/** Checks a number from `least` to 1. */
export function checkRange(field: string, value: unknown, least: number): number {
  if (typeof value === "number" && value >= least && value <= 1) return value;
  throw unexpected(field, value, `a number from ${least} to 1`);
}

/** Checks the object of an assertion or a gold answer. */
export function checkJsonValue(field: string, value: unknown): Json {
  if (value === undefined) throw unexpected(field, value, "any JSON value");
  checkJson(field, value);
  return value as Json;
}
