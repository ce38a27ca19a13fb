import { createHash } from "node:crypto";
import { EbbdbError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Database } from "../database/database.ts";

/** What an import needs of a `Database` or a client to count each row once. */
export type ImportLedger = Pick<Database, "importEvents" | "importProgress">;

/** The most JSON to put in one request, with room for what surrounds it. */
export const BATCH_BYTES: number = LIMITS.bodyBytes - 64 * 1024;

const LONGEST_RETRY_MS = 120_000;

/** The name under which a database keeps the progress of an import. The parts are a stored format. */
export function sourceName(...parts: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex");
}

/** Makes a write that is safe to repeat, and repeats it for a while if it is only told to slow down. */
export async function patiently<Result>(write: () => Promise<Result>): Promise<Result> {
  for (let waitedMs = 0; ; ) {
    try {
      return await write();
    } catch (error) {
      const busy = error instanceof EbbdbError && (error.code === "rate_limited" || error.code === "overloaded");
      if (!busy || waitedMs >= LONGEST_RETRY_MS) throw error;
      const delayMs = Math.min(Math.max(error.retryAfterMs ?? 0, 100), LONGEST_RETRY_MS);
      await new Promise((resolve) => setTimeout(resolve, delayMs));
      waitedMs += delayMs;
    }
  }
}

/**
 * Writes batches in order, and reads the next while one is being written. Never two at once: if the first failed and
 * the second did not, the progress would pass over rows that were never stored.
 */
export async function writeInOrder<Batch>(
  batches: AsyncIterable<Batch>,
  write: (batch: Batch) => Promise<unknown>,
): Promise<void> {
  let writing: Promise<unknown> | undefined;
  try {
    for await (const batch of batches) {
      await writing;
      writing = write(batch);
      // It is awaited soon, but may fail before then.
      writing.catch(() => {});
    }
  } finally {
    await writing;
  }
}
