// JSON Merge Patch (RFC 7396). The packages that implement it either drop a key named `__proto__` or assign through it.

import { isObject } from "../input/checks.ts";
import type { Metadata } from "./metadata.ts";

/** The target with the patch applied. Neither is changed, and the result may share parts with both. */
export function mergePatch(target: unknown, patch: Metadata): Metadata {
  const merged = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else if (value !== undefined) merged.set(key, isObject(value) ? mergePatch(merged.get(key), value) : value);
  }
  return Object.fromEntries(merged);
}
