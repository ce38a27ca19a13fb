// An operation's input is one object of fields. Its method may take some of them by position: the `args` of
// `defineSignal(name, definition)` are `["name", "...definition"]`, where `...` marks an object of the other fields.

import { invalid, show } from "../base/errors.ts";
import { checkObject } from "../input/checks.ts";

/** An operation's input, not yet checked. */
export type Fields = Record<string, unknown>;

/** Whether an argument is the object of the other fields. */
export const isRest = (arg: string): boolean => arg.startsWith("...");

/** Sets a field that is given outside the object of fields. The object may repeat it, but not differ. */
export function setField(input: Fields, field: string, value: unknown): void {
  const repeated = input[field];
  if (repeated !== undefined && repeated !== value) throw invalid(field, `${show(repeated)} is not ${show(value)}`);
  input[field] = value;
}

/**
 * The input that a method's arguments stand for. `known` fields are read by name, since a copy would miss those that
 * are getters. Unless `strict`, options that are not an object, or that repeat a positional argument, are passed over.
 */
export function inputOf(args: readonly string[], values: unknown[], known: readonly string[], strict: boolean): Fields {
  const restAt = args.findIndex(isRest);
  const given = restAt === -1 ? undefined : values[restAt];
  const isAbsent = given === undefined || (!strict && (typeof given !== "object" || Array.isArray(given)));
  const rest = isAbsent ? undefined : checkObject("", given);
  if (restAt === 0) return rest ?? {};
  const input = { ...rest };
  if (rest) for (const field of known) input[field] = rest[field];
  for (const [index, arg] of args.entries()) {
    if (index === restAt) continue;
    if (strict) setField(input, arg, values[index]);
    else input[arg] = values[index];
  }
  return input;
}

/** The arguments that stand for an input. */
export function argumentsOf(args: readonly string[], input: Fields): unknown[] {
  return args.map((arg) => (isRest(arg) ? input : input[arg]));
}

type Method = (...values: unknown[]) => Promise<unknown>;
type Methods = Record<string, Method>;

/** The object that holds some operations' methods: a database or a client, or its `part`, which is made if missing. */
export function methodsAt(whole: object, part: string | undefined): Methods {
  if (part === undefined) return whole as Methods;
  const parts = whole as Record<string, Methods>;
  parts[part] ??= {};
  return parts[part];
}

/** Gives a database or a client the method of an operation or, for a batch, makes another method take arrays. */
export function addMethod(methods: Methods, name: string, batchOf: string | undefined, method: Method): void {
  if (batchOf === undefined) {
    methods[name] = method;
    return;
  }
  const ofOne = methods[batchOf] as Method;
  methods[batchOf] = (given) => (Array.isArray(given) ? method(given) : ofOne(given));
}
