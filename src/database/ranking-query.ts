import { invalid, show } from "../errors.ts";
import { suggestion } from "../input.ts";
import { LIMITS } from "../limits.ts";
import { checkTime, formatTime } from "../time.ts";

/** Checks that a call's argument is an object without a misspelt field, which would silently take its default. */
export function checkFields(query: unknown, known: ReadonlySet<string>): void {
  if (typeof query !== "object" || query === null || Array.isArray(query)) {
    throw invalid("request", `expected an object, got ${show(query)}`);
  }
  for (const field in query) {
    if (!known.has(field)) throw invalid(field.slice(0, 80), `is not a known field${suggestion(field, [...known])}`);
  }
}

/** The time to evaluate a request at, given the newest event of the signals involved. */
export function settleAt(at: unknown, nowMs: number, newestMs: number): number {
  if (at === undefined) return Math.max(nowMs, newestMs);
  const atMs = checkTime("at", at);
  if (atMs >= newestMs - LIMITS.clockSkewMs) return Math.max(atMs, newestMs);
  throw invalid(
    "at",
    `${formatTime(atMs)} is more than 5 minutes before the newest event, at ${formatTime(newestMs)}; ` +
      "for the past, read an entity's history",
  );
}
