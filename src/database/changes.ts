import type { Change, ChangePage } from "../feed/service.ts";
import type { Backend } from "./backend.ts";

/** Where a change feed starts, and what ends it. */
export interface ChangesOptions {
  /** A position, to go on after it; `start`, for the oldest change that the log still holds; or `now`, the default. */
  from?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** Committed writes, in order, without end. It reads only as fast as it is iterated. */
export interface ChangeFeed extends AsyncIterable<Change> {
  /** The same changes in pages, with the position to resume from. The first comes at once; an idle feed gives empty ones. */
  pages(): AsyncGenerator<ChangePage, void>;
}

const WAIT_MS = 5000;

/** Follows a database's log. */
export function changes(backend: Backend, { from = "now", signal }: ChangesOptions = {}): ChangeFeed {
  const read = async (position: string, waitMs: number): Promise<ChangePage> => {
    await backend.beforeRead(undefined);
    return backend.feed.read(position, waitMs);
  };
  // `now` is the moment of this call, not of the first iteration: a write made between the two must not be missed.
  const first = from === "now" ? readNow(backend) : undefined;
  first?.catch(() => {});

  async function* pages(): AsyncGenerator<ChangePage, void> {
    let page = await unlessAborted(first ?? read(from, 0), signal);
    while (page !== undefined) {
      yield page;
      page = signal?.aborted ? undefined : await unlessAborted(read(page.position, WAIT_MS), signal);
    }
  }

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

async function readNow(backend: Backend): Promise<ChangePage> {
  const current = backend.beforeRead(undefined);
  if (current !== undefined) await current;
  return backend.feed.read("now", 0);
}

function unlessAborted<Value>(work: Promise<Value>, signal: AbortSignal | undefined): Promise<Value | undefined> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => resolve(undefined);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
