import { encodeJson } from "../../bytes.ts";
import { invalid, show } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { FieldValue, Metadata } from "./types.ts";

/** Whether a value is an object of the sort that JSON has. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Checks that metadata is a JSON object within the limits, and so reads back as it was given. */
export function checkMetadata(metadata: unknown): Metadata {
  if (!isPlainObject(metadata)) throw invalid("metadata", `expected an object, got ${show(metadata)}`);
  const tooLarge = () => invalid("metadata", `is larger than ${LIMITS.objectBytes} bytes as JSON`, "too_large");
  let leastBytes = 0;
  const visit = (value: unknown, field: string, depth: number): void => {
    // Counting on the way ends the walk early for an input that is huge, or that repeats one object many times.
    leastBytes += typeof value === "string" ? value.length + 1 : 1;
    if (leastBytes > LIMITS.objectBytes) throw tooLarge();
    if (value === null || typeof value === "boolean" || Number.isFinite(value)) return;
    if (typeof value === "string") {
      if (value.isWellFormed()) return;
      throw invalid(field, "holds a lone surrogate; send well-formed Unicode");
    }
    if (!Array.isArray(value) && !isPlainObject(value)) {
      throw invalid(field, `${show(value)} is not JSON; use a string, a finite number, an array or a plain object`);
    }
    if (depth > LIMITS.objectDepth) throw invalid("metadata", `is nested deeper than ${LIMITS.objectDepth} levels`);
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
  visit(metadata, "metadata", 1);
  if (encodeJson(metadata).length > LIMITS.objectBytes) throw tooLarge();
  return metadata;
}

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
