import { utf8 } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";
import { compareText, suggestion } from "../input/checks.ts";
import { isPlainObject } from "../input/json.ts";
import { fieldValues } from "./metadata.ts";
import type { FieldTest } from "./service.ts";
import type { FieldValue, Metadata } from "./types.ts";

/** The longest name of a field that is indexed, and so the longest that a filter or a profile may use. */
export const MAX_FIELD_BYTES = 128;

const MAX_TESTS = 16;
const MAX_LISTED_VALUES = 1000;
const BOUNDS = ["gt", "gte", "lt", "lte"] as const;
const OPERATORS = ["in", "notIn", ...BOUNDS, "exists"];

/** Checks the name of a metadata field. */
export function checkField(field: string, name: string): string {
  if (name !== "" && name.isWellFormed() && utf8(name).length <= MAX_FIELD_BYTES) return name;
  throw invalid(field, `${show(name)} cannot name a field; use 1 to ${MAX_FIELD_BYTES} bytes of well-formed text`);
}

function checkValue(field: string, value: unknown): FieldValue {
  if (typeof value === "boolean" || Number.isFinite(value)) return value as FieldValue;
  if (typeof value === "string" && value.isWellFormed()) return value;
  const hint = Array.isArray(value) ? '; use {"in": [...]}' : value === null ? '; use {"exists": false}' : "";
  throw invalid(field, `expected well-formed text, a finite number or a boolean, got ${show(value)}${hint}`);
}

function checkValues(field: string, values: unknown): FieldValue[] {
  if (!Array.isArray(values) || values.length > MAX_LISTED_VALUES) {
    throw invalid(field, `expected an array of at most ${MAX_LISTED_VALUES} values`);
  }
  return Array.from(values, (value, index) => checkValue(`${field}[${index}]`, value));
}

function checkCondition(path: string, field: string, condition: unknown): FieldTest {
  if (!isPlainObject(condition)) return { field, in: [checkValue(path, condition)] };
  const test: FieldTest = { field };
  for (const [operator, operand] of Object.entries(condition)) {
    const at = `${path}.${operator.slice(0, 80)}`;
    const bound = BOUNDS.find((name) => name === operator);
    if (!OPERATORS.includes(operator)) {
      throw invalid(at, `is not one of ${OPERATORS.join(", ")}${suggestion(operator, OPERATORS)}`);
    }
    if (operand === undefined) continue;
    if (operator === "in" || operator === "notIn") {
      test[operator] = checkValues(at, operand);
    } else if (bound === undefined) {
      if (typeof operand !== "boolean") throw invalid(at, `expected true or false, got ${show(operand)}`);
      test.exists = operand;
    } else {
      if (typeof operand !== "string" && typeof operand !== "number") {
        throw invalid(at, `expected a number or a string, got ${show(operand)}`);
      }
      if (BOUNDS.some((other) => test[other] !== undefined && typeof test[other] !== typeof operand)) {
        throw invalid(at, "mixes a number with a string; give every bound the same type");
      }
      checkValue(at, operand);
      test[bound] = operand;
    }
  }
  if (Object.keys(test).length === 1) throw invalid(path, `needs a value, or one of ${OPERATORS.join(", ")}`);
  return test;
}

/** Checks a filter, which may be absent, and gives one test for each field. */
export function checkFilter(filter: unknown): FieldTest[] {
  if (filter === undefined) return [];
  if (!isPlainObject(filter)) throw invalid("filter", `expected an object, got ${show(filter)}`);
  const fields = Object.entries(filter);
  if (fields.length > MAX_TESTS) throw invalid("filter", `tests more than ${MAX_TESTS} fields`);
  return fields.map(([field, condition]) =>
    checkCondition(`filter.${field.slice(0, 80)}`, checkField("filter", field), condition),
  );
}

/** Whether only an entity that has a value in the field can pass, so that the index can list all that do. */
export function isIndexable(test: FieldTest): boolean {
  return test.in !== undefined || test.exists === true || BOUNDS.some((bound) => test[bound] !== undefined);
}

/** NaN, which fails every comparison, if the two are of different types. */
function compare(value: FieldValue, bound: string | number): number {
  if (typeof value === "string" && typeof bound === "string") return compareText(value, bound);
  return typeof value === "number" && typeof bound === "number" ? value - bound : Number.NaN;
}

/** Turns a test into a function of an entity's metadata. */
export function matcher(test: FieldTest): (metadata: Metadata | null) => boolean {
  const { gt, gte, lt, lte } = test;
  const wanted = test.in && new Set(test.in);
  const unwanted = test.notIn && new Set(test.notIn);
  const needsValue = isIndexable(test);
  const passes = (value: FieldValue): boolean =>
    (wanted === undefined || wanted.has(value)) &&
    (gt === undefined || compare(value, gt) > 0) &&
    (gte === undefined || compare(value, gte) >= 0) &&
    (lt === undefined || compare(value, lt) < 0) &&
    (lte === undefined || compare(value, lte) <= 0);
  return (metadata) => {
    const values = fieldValues(metadata, test.field);
    if (test.exists === false && values.length > 0) return false;
    if (unwanted !== undefined && values.some((value) => unwanted.has(value))) return false;
    return !needsValue || values.some(passes);
  };
}
