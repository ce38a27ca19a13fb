import { createHash } from "node:crypto";
import { EbbdbError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Database } from "../database/database.ts";

/** What an import needs of a `Database` or a client to count each row once. */
export type ResumableTarget = Pick<Database, "importEvents" | "importProgress">;

/** The most JSON to put in one request, leaving room for the request's other fields. */
export const BATCH_BYTES: number = LIMITS.bodyBytes - 64 * 1024;

const MAX_RETRY_MS = 120_000;

/** The key under which a database stores an import's progress. Changing the parts breaks resuming older imports. */
export function progressKey(...parts: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex");
}

/** Runs an idempotent write, and retries it for up to two minutes while the database is rate-limited or overloaded. */
export async function retryWhileBusy<Result>(write: () => Promise<Result>): Promise<Result> {
  for (let waitedMs = 0; ; ) {
    try {
      return await write();
    } catch (error) {
      const busy = error instanceof EbbdbError && (error.code === "rate_limited" || error.code === "overloaded");
      if (!busy || waitedMs >= MAX_RETRY_MS) throw error;
      const delayMs = Math.min(Math.max(error.retryAfterMs ?? 0, 100), MAX_RETRY_MS);
      await new Promise((resolve) => setTimeout(resolve, delayMs));
      waitedMs += delayMs;
    }
  }
}

/**
 * Writes batches in order, and reads the next while one is being written. Never two at once: if the first failed and
 * the second did not, the progress would skip rows that were never stored.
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
      // Avoid an unhandled rejection if the write fails before it is awaited.
      writing.catch(() => {});
    }
  } finally {
    await writing;
  }
}
