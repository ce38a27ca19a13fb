import { z } from "zod";
import { invalid, show } from "../base/errors.ts";
import { checkJson, isPlainObject } from "../input/json.ts";
import { withCheck } from "../input/shapes.ts";

/** What you store about an entity: a JSON object of up to 64 KiB and 32 levels. */
export type Metadata = Record<string, unknown>;

/** A value that a filter can test. */
export type FieldValue = string | number | boolean;

/** Checks metadata, and gives it as JSON. */
export function metadataJson(field: string, metadata: unknown): string {
  if (!isPlainObject(metadata)) throw invalid(field, `expected an object, got ${show(metadata)}`);
  return checkJson(field, metadata);
}

/** Metadata that reads back as it was given. It is not a `z.record`, whose copy would drop a key named `__proto__`. */
export const metadataField = withCheck(z.custom<Metadata>(), (field, metadata): Metadata => {
  metadataJson(field, metadata);
  return metadata as Metadata;
}).meta({ type: "object", additionalProperties: {}, description: "A JSON object of up to 64 KiB and 32 levels." });

function collect(value: unknown, path: string | undefined, values: FieldValue[]): void {
  if (typeof value !== "object") {
    if (path === undefined) values.push(value as FieldValue);
  } else if (Array.isArray(value)) {
    for (const item of value) collect(item, path, values);
  } else if (value !== null && path !== undefined) {
    const object = value as Metadata;
    if (Object.hasOwn(object, path)) collect(object[path], undefined, values);
    for (let dot = path.indexOf("."); dot >= 0; dot = path.indexOf(".", dot + 1)) {
      const key = path.slice(0, dot);
      if (Object.hasOwn(object, key)) collect(object[key], path.slice(dot + 1), values);
    }
  }
}

/** The strings, numbers and booleans in one field. Arrays are looked through, and dots reach into objects. */
export function fieldValues(metadata: Metadata | null, field: string): FieldValue[] {
  const values: FieldValue[] = [];
  collect(metadata, field, values);
  return values;
}

/** Every field that has a value, with the values that `fieldValues` finds in it. */
export function allFields(metadata: Metadata): Map<string, FieldValue[]> {
  const fields = new Map<string, FieldValue[]>();
  for (const key of Object.keys(metadata)) addFields(fields, key, metadata[key]);
  return fields;
}

function addFields(fields: Map<string, FieldValue[]>, field: string, value: unknown): void {
  if (typeof value !== "object") {
    if (!fields.get(field)?.push(value as FieldValue)) fields.set(field, [value as FieldValue]);
  } else if (Array.isArray(value)) {
    for (const item of value) addFields(fields, field, item);
  } else if (value !== null) {
    for (const [key, item] of Object.entries(value)) addFields(fields, `${field}.${key}`, item);
  }
}

/** The parts of a value that some fields name, in their places, or undefined if it has none of them. */
export function pickFields(value: unknown, fields: readonly string[]): unknown {
  if (Array.isArray(value)) {
    const items = value.map((item) => pickFields(item, fields)).filter((item) => item !== undefined);
    return items.length === 0 ? undefined : items;
  }
  if (!isPlainObject(value) || fields.length === 0) return undefined;
  const picked: [string, unknown][] = [];
  for (const [key, item] of Object.entries(value)) {
    const inner = fields.filter((field) => field[key.length] === "." && field.startsWith(key));
    const part = fields.includes(key)
      ? item
      : pickFields(
          item,
          inner.map((field) => field.slice(key.length + 1)),
        );
    if (part !== undefined) picked.push([key, part]);
  }
  return picked.length === 0 ? undefined : Object.fromEntries(picked);
}
