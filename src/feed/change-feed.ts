import type { Change, ChangePage } from "./service.ts";

/** Where a change feed starts, and what ends it. */
export interface ChangesOptions {
  /** A position, to go on after it; `start`, for the oldest change that the log still holds; or `now`, the default. */
  from?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** Committed writes, in order, without end. It reads only as fast as it is iterated. */
export interface ChangeFeed extends AsyncIterable<Change> {
  /** The same in pages, each with the position to resume from. The first comes at once; an idle feed gives empty ones. */
  pages(): AsyncGenerator<ChangePage, void>;
}

/** Makes a feed of a source of pages. */
export function feedOf(pages: ChangeFeed["pages"], signal: AbortSignal | undefined): ChangeFeed {
  return {
    pages,
    async *[Symbol.asyncIterator]() {
      for await (const page of pages()) {
        for (const change of page.changes) {
          if (signal?.aborted) return;
          yield change;
        }
      }
    },
  };
}
