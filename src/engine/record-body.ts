import type { ZodType } from "zod";
import { decodeJson } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";

/**
 * Reads a record's JSON, and refuses it unless it has the shape, so that nothing malformed reaches the store.
 * A shape asks no more than the format does: a record that a writer once took must always be read.
 */
export function decodeBody<Value>(shape: ZodType, json: Uint8Array): Value {
  const value = decodeJson<Value>(json);
  // Not zod's copy, which drops a key named `__proto__`.
  if (shape.safeParse(value).success) return value;
  throw new EbbdbError("corrupt", "a record in the log has valid checksums but a malformed body; restore a backup");
}
