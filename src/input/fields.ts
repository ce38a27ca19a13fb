// The schemas of the fields that many operations share.

import { type ZodType, z } from "zod";
import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkId, checkItems, checkLimit, checkName, checkWeight, NAME } from "./checks.ts";
import { checkShape, step, withCheck } from "./shapes.ts";

/** The name of a kind, signal, profile, pack or edge type. */
export const nameField = withCheck(z.string().regex(NAME), checkName);

/** A kind of entity. */
export const kindField = nameField.default("item");

/** An ID, which parses to its one spelling as text. */
export const idField = withCheck(z.union([z.string(), z.number().meta({ type: "integer" })]), checkId).describe(
  "Up to 512 bytes of text, or a safe integer.",
);

/** An entity's ID: up to 512 bytes of text, or a safe integer. `42` and `"42"` are one entity. */
export type Id = z.input<typeof idField>;

/** A time, which parses to epoch milliseconds. */
export const timeField = withCheck(z.union([z.string(), z.number(), z.date()]), checkTime).describe(
  "RFC 3339, or epoch milliseconds.",
);

/** An RFC 3339 string, epoch milliseconds, or a `Date`. */
export type Time = z.input<typeof timeField>;

/** The weight of an event, an edge or a term. */
export const weightField = withCheck(z.number().min(-LIMITS.weight).max(LIMITS.weight), checkWeight);

/** The `limit` of a read. */
export function limitField(most: number = LIMITS.pageItems) {
  return withCheck(z.int().min(1).max(most), (field, value) => checkLimit(field, value, most));
}

/** Stops at a list's first bad item. zod alone would build an error for each, which is slow for 10,000. */
function checkEach(item: ZodType, field: string, list: readonly unknown[]): unknown {
  for (const [index, one] of list.entries())
    if (!item.safeParse(one).success) checkShape(item, one, `${field}[${index}]`);
  return list;
}

/** A list of as many items as one request may hold, or of at most `most`. */
export function listOf<Item extends ZodType>(
  item: Item,
  most: number = LIMITS.requestItems,
): ZodType<readonly z.output<Item>[], readonly z.input<Item>[]> {
  const check = (field: string, list: unknown): unknown => {
    if (most === LIMITS.requestItems) return checkEach(item, field, checkItems(field, list));
    if (Array.isArray(list) && list.length <= most) return checkEach(item, field, list);
    throw invalid(field, `expected an array of at most ${most} values`);
  };
  return z.preprocess(step(check), z.array(item).max(most)) as never;
}

type OneOrMany<Item> = Item | readonly Item[];

/** One item or a list of them. A fault in a lone item is reported under the item's own field names. */
export function oneOrMany<Item extends ZodType>(
  item: Item,
): ZodType<OneOrMany<z.output<Item>>, OneOrMany<z.input<Item>>> {
  const check = (field: string, given: unknown): unknown => {
    if (Array.isArray(given)) return checkEach(item, field, checkItems(field, given));
    checkShape(item, given);
    return given;
  };
  return z.preprocess(step(check), z.union([item, z.array(item).max(LIMITS.requestItems)])) as never;
}

/** A field that an answer may lack. Unlike that of `optional`, its type does not let it hold undefined. */
export function sometimes<Field extends ZodType>(field: Field): z.ZodExactOptional<Field> {
  // The OpenAPI generator takes a real `exactOptional` for a required field.
  return field.optional() as never;
}

/** The field that every read takes. */
export const readFields = {
  after: z.string().optional().describe("The `position` of a write that the answer must include."),
};

/** What every read takes. */
export type ReadOptions = z.input<z.ZodObject<typeof readFields>>;

/** Where a page starts. */
export const cursorField = z.string().optional().describe("The `next` of the page before.");

/** The fields of a read that comes in pages. */
export function pageFields(defaultLimit: number, mostLimit?: number) {
  const limit = limitField(mostLimit).default(defaultLimit).describe("The most results in the page.");
  return { limit, cursor: cursorField, ...readFields };
}

/** What every page holds besides its items. */
export const page = z.object({
  next: z.string().nullable().describe("The `cursor` of the next page; null on the last."),
});

/** One page of a longer answer. Pass `next` as `cursor` for the page after; it is null on the last. */
export type Page = z.output<typeof page>;

/** What the answer to every write holds. */
export const writeResult = z.object({
  position: z.string().describe("Pass it as `after` to a read that must include this write."),
});

/** The answer to a write. Pass `position` as `after` to a read that must include it. */
export type WriteResult = z.output<typeof writeResult>;
