import type { Benchmark } from "./harness.ts";
import { measureReads, scoring } from "./reads.ts";

/** The scorer on numeric IDs that are too far apart for its array. */
export const run: Benchmark = (options) => measureReads("sparse numeric", options, [scoring]);
