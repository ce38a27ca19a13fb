// Reads the parameters in a URL. A query holds only text, so each parameter's schema says what its text stands for.

import { type ZodType, z } from "zod";
import { invalid } from "../src/base/errors.ts";
import { suggestion } from "../src/input/checks.ts";
import { checkIntegers } from "../src/input/json-integers.ts";

const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

function parseJson(text: string, name: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw invalid(name, "is not JSON; percent-encode it, or send the query as the body of a POST");
  }
  checkIntegers(name, text);
  return value;
}

function readList(text: string, name: string): unknown {
  return text.startsWith("[") ? parseJson(text, name) : text ? text.split(",") : [];
}

/** Text that does not fit its form is passed on as it is, for the schema to refuse. */
const READERS = {
  text: (text: string) => text,
  number: (text: string) => (NUMBER.test(text) ? Number(text) : text),
  // A bare name means true.
  boolean: (text: string) => (text === "true" || text === "" ? true : text === "false" ? false : text),
  // An unescaped "+" before a zone offset arrives as a space.
  time: (text: string) => (NUMBER.test(text) ? Number(text) : text.replace(/(:\d\d(?:\.\d+)?) (\d\d:\d\d)$/, "$1+$2")),
  list: readList,
  booleanOrList: (text: string, name: string) =>
    /^(?:true|false|)$/.test(text) ? text !== "false" : readList(text, name),
  json: parseJson,
};

/** The form that a value of this schema takes in a query. */
export function formOf(schema: z.core.$ZodType): keyof typeof READERS {
  const { def } = schema._zod;
  if ("innerType" in def) return formOf(def.innerType as ZodType);
  if (schema instanceof z.ZodPipe) return formOf(schema.in instanceof z.ZodTransform ? schema.out : schema.in);
  if (schema instanceof z.ZodUnion) {
    if (schema.options.some((one) => formOf(one) === "list")) return "booleanOrList";
    return schema.options.some((one) => one instanceof z.ZodDate) ? "time" : "text";
  }
  if (def.type === "number" || def.type === "boolean") return def.type;
  if (def.type === "array") return "list";
  return def.type === "object" || def.type === "record" || def.type === "custom" ? "json" : "text";
}

/** The value that a parameter's text stands for. */
export function readParameter(schema: ZodType, text: string, name: string): unknown {
  return READERS[formOf(schema)](text, name);
}

/** Hono and URLSearchParams pass over a bad escape, which would let two different IDs name one entity. */
export function checkEscapes(field: string, text: string): void {
  try {
    decodeURIComponent(text);
  } catch {
    throw invalid(field, 'is not percent-encoded UTF-8; write a literal "%" as "%25"');
  }
}

/** The values in a query such as `?limit=5`. */
export function readQuery(schemas: Record<string, ZodType>, search: string): Record<string, unknown> {
  checkEscapes("query", search);
  const values: Record<string, unknown> = {};
  for (const [name, text] of new URLSearchParams(search)) {
    if (!Object.hasOwn(schemas, name)) {
      const problem = `is not a parameter of this route${suggestion(name, Object.keys(schemas))}`;
      throw invalid(name.slice(0, 80) || "query", problem);
    }
    if (Object.hasOwn(values, name)) throw invalid(name, "is given twice; give it once");
    values[name] = readParameter(schemas[name] as ZodType, text, name);
  }
  return values;
}
