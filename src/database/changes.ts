import { type ChangeFeed, type ChangesOptions, feedOf } from "../feed/change-feed.ts";
import type { ChangePage } from "../feed/service.ts";
import type { Backend } from "./backend.ts";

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

  return feedOf(pages, signal);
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
