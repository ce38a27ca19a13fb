import { z } from "zod";
import { LIMITS } from "../src/base/limits.ts";

const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;
const numberIfNumeric = (value: unknown): unknown =>
  typeof value === "string" && NUMBER.test(value) ? Number(value) : value;

/** An entity's ID in a body. */
export const idField = z.union([z.string(), z.int()]).describe("Up to 512 bytes of text, or a safe integer.");

/** A time in a body. */
export const timeField = z.union([z.string(), z.number()]).describe("RFC 3339, or epoch milliseconds.");

/** The `position` in the answer to a write. */
export const positionField = z.string().describe("Pass it as `after` to a read that must include this write.");

/** The `next` in a page. */
export const nextField = z.string().nullable().describe("The `cursor` of the next page; null on the last.");

/** The answer to a write that says nothing else. */
export const writeAnswer = z.object({ position: positionField });

/** An optional number in a query. */
export const numberParam = z.preprocess(numberIfNumeric, z.number()).optional();

/** An optional `true` or `false` in a query. A bare name means true. */
export const booleanParam = z
  .preprocess((value) => (value === "true" || value === "" ? true : value === "false" ? false : value), z.boolean())
  .optional();

/** An optional time in a query. */
export const timeParam = z
  // An unescaped "+" before a zone offset arrives as a space.
  .preprocess((value) => numberIfNumeric(String(value).replace(/(:\d\d(?:\.\d+)?) (\d\d:\d\d)$/, "$1+$2")), timeField)
  .optional()
  .describe("RFC 3339, or epoch milliseconds.");

/** The query parameter that every read takes. */
export const afterQuery = {
  after: z.string().optional().describe("The `position` of a write that the answer must include."),
};

/** The query parameters of a read that comes in pages. */
export const pageQuery = {
  limit: numberParam.describe(`The most results in the page, up to ${LIMITS.pageItems}.`),
  cursor: z.string().optional().describe("The `next` of the page before."),
  ...afterQuery,
};
