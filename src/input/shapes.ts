// Checks values against zod schemas, and turns zod's issues into errors that name the field and the fix.

import { type ZodType, z } from "zod";
import { EbbdbError, invalid, show } from "../base/errors.ts";
import { suggestion, unknownField } from "./checks.ts";

type Issue = z.core.$ZodIssue;

/** Stands for a field's path while a check runs, since zod tells the path only afterwards. */
const PATH = "$";
const NOUNS: Record<string, string> = {
  array: "an array",
  boolean: "true or false",
  int: "a whole number",
  object: "an object",
  record: "an object",
};

/** The message for an issue whose schema has none of its own. */
const describeIssue: z.core.$ZodErrorMap = (issue) => {
  const { input } = issue;
  if (input === undefined) return "is required";
  if (issue.code === "invalid_type") {
    return `expected ${NOUNS[issue.expected] ?? `a ${issue.expected}`}, got ${show(input)}`;
  }
  if (issue.code === "invalid_value") {
    const choices = issue.values.map(String);
    return `${show(input)} is not one of ${choices.join(", ")}${suggestion(show(input).replaceAll('"', ""), choices)}`;
  }
  // `errorOf` reads this list back, to suggest the nearest field.
  return issue.code === "unrecognized_keys" ? Object.keys((issue.inst as z.ZodObject).shape).join() : undefined;
};

const PARSE_OPTIONS = { error: describeIssue, reportInput: true };

/** A plain function that gives a checked value, or throws an `EbbdbError` for `field` or for a path below it. */
type Check<Value, Result> = (field: string, value: Value) => Result;

function attempt<Value, Result>(check: Check<Value, Result>, value: Value): Result | EbbdbError {
  try {
    return check(PATH, value);
  } catch (error) {
    if (error instanceof EbbdbError) return error;
    throw error;
  }
}

/** Makes a check function a step of a schema, for `transform` or `z.preprocess`. */
export function step<Value, Result>(check: Check<Value, Result>) {
  return (value: Value, context: z.RefinementCtx): Result => {
    const result = attempt(check, value);
    if (!(result instanceof EbbdbError)) return result;
    context.addIssue({ code: "custom", message: problemOf(result), params: { refusal: result } });
    return z.NEVER;
  };
}

/** Gives a schema the rules and the result of a check function, and its messages for the schema's own refusals. */
export function withCheck<Base extends ZodType, Result>(base: Base, check: Check<unknown, Result>) {
  const explain = ({ input }: { input?: unknown }): string | undefined => {
    const result = attempt(check, input);
    return result instanceof EbbdbError ? problemOf(result) : undefined;
  };
  const explained = base.clone({ ...base.def, error: explain });
  return explained.transform(step(check)) as ZodType<Result, z.input<Base>>;
}

function problemOf({ message, field = "" }: EbbdbError): string {
  return message.slice(`${field}: `.length);
}

/** Checks a value against a schema, and refuses it with the path of its first fault under `root`. */
export function checkShape<Shape>(schema: ZodType<Shape>, value: unknown, root = ""): Shape {
  const result = schema.safeParse(value, PARSE_OPTIONS);
  if (result.success) return result.data;
  const error = errorOf(result.error.issues, root);
  if (error) throw error;
  // The only faults are unknown fields that hold undefined. Those count as absent, and JSON drops them.
  return checkShape(schema, JSON.parse(JSON.stringify(value)), root);
}

function errorOf(issues: readonly Issue[], root: string): EbbdbError | undefined {
  const pathOf = (issue: Issue): string => {
    const steps = issue.path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step).slice(0, 80)}`));
    return (root + steps.join("")).replace(/^\./, "");
  };
  // These come first: a misspelt field is the cause of the missing one.
  for (const issue of issues) {
    if (issue.code !== "unrecognized_keys") continue;
    const field = issue.keys.find((key) => issue.input?.[key] !== undefined);
    if (field !== undefined) return unknownField(pathOf(issue), field, issue.message.split(","));
  }
  const issue = issues.find(({ code }) => code !== "unrecognized_keys");
  if (issue === undefined) return undefined;
  const path = pathOf(issue);
  if (issue.code === "invalid_union") {
    // If one choice is the right sort of value, the fault is inside it.
    const inner = issue.errors.find(([first]) => first?.path.length || first?.code === "unrecognized_keys");
    if (inner) return errorOf(inner, path);
  }
  const refusal: EbbdbError | undefined = issue.code === "custom" ? issue.params?.refusal : undefined;
  return invalid((refusal?.field ?? PATH).replace(/^\$/, () => path) || "request", issue.message, refusal?.code);
}
