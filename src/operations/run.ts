// Turns a declaration into a method of `Database`.

import { type ZodObject, z } from "zod";
import type { Context } from "../database/backend.ts";
import { checkFields } from "../input/checks.ts";
import { checkShape } from "../input/shapes.ts";
import { type Fields, inputOf } from "./arguments.ts";
import { decodeCursor, encodeCursor } from "./cursor.ts";
import type { Operation } from "./operation.ts";
import { fitPage } from "./page-budget.ts";
import type { Slice } from "./slice.ts";

type Implementation = (input: Fields) => Promise<unknown>;

const keyCursor = z.tuple([z.string(), z.string().regex(/^(?:[0-9a-f]{2})*$/)]);

/** Makes the function that checks a method's arguments, and gives its input with its defaults. */
function inputCheckOf({ input, args, checkedByHand }: Operation): (values: unknown[]) => Fields {
  const [known, strict] = [Object.keys(input.shape), input.def.catchall !== undefined];
  // With no other field, there is nothing for the schema to check.
  if (known.length === 1 && checkedByHand !== undefined) return ([value]) => ({ [checkedByHand]: value });
  let schema: ZodObject = input.strip();
  if (checkedByHand !== undefined) schema = schema.extend({ [checkedByHand]: z.unknown().optional() });
  // Compiled, a schema costs a fraction as much. A runtime that forbids `eval` keeps the plain one.
  schema = z.compile(schema);
  return (values) => {
    const fields = inputOf(args, values, known, strict);
    return checkShape(schema, strict ? checkFields("", fields, known) : fields);
  };
}

async function readPage(listing: NonNullable<Operation["listing"]>, input: Fields, readSlice: Implementation) {
  const name = listing.cursorName(input);
  const isOwn = ([itsName]: [string, string]): boolean => itsName === name;
  const afterKey = input.cursor === undefined ? undefined : decodeCursor(keyCursor.refine(isOwn), input.cursor)[1];
  const { entries, more } = (await readSlice({ ...input, afterKey })) as Slice<unknown>;
  // A slice is bounded by its stored bytes, and a cluster merges one from each shard.
  const items = fitPage(entries, ({ item }) => item);
  const next = more || items.length < entries.length ? encodeCursor([name, entries[items.length - 1]?.key]) : null;
  return { [listing.items]: items.filter((item) => item !== undefined), next };
}

/** The method of an operation. `onShards` calls the store method of the same name. It rejects, and never throws. */
export function methodOf(operation: Operation, context: Context, onShards: Implementation) {
  const { run, listing, missing, writes, readsFirst } = operation;
  const implementation: Implementation = run ? (input) => run(input, context) : onShards;
  let answer = implementation;
  if (listing) answer = (input) => readPage(listing, input, implementation);
  if (missing) answer = (input) => implementation(input).then((found) => found ?? undefined);
  let check: ReturnType<typeof inputCheckOf> | undefined;
  // Not `async`: with nothing to wait for, as on a log with one writer, that would cost each call three microtasks.
  return (...values: unknown[]): Promise<unknown> => {
    try {
      check ??= inputCheckOf(operation);
      const input = check(values);
      const waiting = writes && !readsFirst ? undefined : context.beforeRead(input.after as string | undefined);
      return waiting === undefined ? answer(input) : waiting.then(() => answer(input));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
