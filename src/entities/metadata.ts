import { z } from "zod";
import { invalid, show } from "../base/errors.ts";
import { checkJson, isPlainObject } from "../input/json.ts";
import { withCheck } from "../input/shapes.ts";

/** What you store about an entity: a JSON object of up to 64 KiB and 32 levels. */
export type Metadata = Record<string, unknown>;

/** A value that a filter can test. */
export type FieldValue = string | number | boolean;

/** Metadata that reads back as it was given. It is not a `z.record`, whose copy would drop a key named `__proto__`. */
export const metadataField = withCheck(z.custom<Metadata>(), (field, metadata): Metadata => {
  if (!isPlainObject(metadata)) throw invalid(field, `expected an object, got ${show(metadata)}`);
  checkJson(field, metadata);
  return metadata;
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

/** Every field that has a value, with the distinct values that `fieldValues` finds in it. */
export function allFields(metadata: Metadata): Map<string, Set<FieldValue>> {
  const fields = new Map<string, Set<FieldValue>>();
  const visit = (value: unknown, field: string): void => {
    if (typeof value !== "object") {
      fields.set(field, (fields.get(field) ?? new Set()).add(value as FieldValue));
    } else if (Array.isArray(value)) {
      for (const item of value) visit(item, field);
    } else if (value !== null) {
      for (const [key, item] of Object.entries(value)) visit(item, `${field}.${key}`);
    }
  };
  for (const [key, value] of Object.entries(metadata)) visit(value, key);
  return fields;
}
