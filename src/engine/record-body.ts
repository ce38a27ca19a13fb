import type { ZodType } from "zod";
import { decodeJson } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";

/**
 * Parses a record's JSON and checks it against `shape`, so that nothing malformed reaches the store. A shape must be no
 * stricter than the stored format: any record that a writer once accepted has to stay readable.
 */
export function decodeBody<Value>(shape: ZodType, json: Uint8Array): Value {
  const value = decodeJson<Value>(json);
  // Return the original value: zod's copy drops a key named `__proto__`.
  if (shape.safeParse(value).success) return value;
  throw new EbbdbError("corrupt", "a record in the log has valid checksums but a malformed body; restore a backup");
}
