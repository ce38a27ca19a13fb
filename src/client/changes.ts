import { EbbdbError } from "../base/errors.ts";
import { type ChangeFeed, type ChangesOptions, feedOf } from "../feed/change-feed.ts";
import type { ChangePage } from "../feed/service.ts";
import { errorOfProblem, momentOf, type Transport } from "./transport.ts";

/** The server writes at least every 5 s, so a connection that is silent for this long is dead. */
const SILENCE_MS = 30_000;
/** Far above what the largest write is described in. */
const MAX_MESSAGE_LENGTH = 128 * 1024 * 1024;

/** Reads whole server-sent messages, as ebbdb writes them, into a page. */
function parseMessages(text: string): ChangePage | EbbdbError {
  const page: ChangePage = { changes: [], position: "" };
  for (const message of text.split("\n\n")) {
    const [first = "", data] = message.split("\n");
    const value = data?.startsWith("data: ") ? JSON.parse(data.slice("data: ".length)) : undefined;
    if (first.startsWith("id: ")) {
      page.position = first.slice("id: ".length);
      if (value !== undefined) page.changes.push(value);
    } else if (page.position === "") {
      // A problem that follows changes is dropped here, and met again on reconnecting.
      return errorOfProblem(value) ?? new EbbdbError("internal", "the answer is not a change feed; check the URL");
    }
  }
  return page;
}

async function* readConnection(transport: Transport, from: string, signal: AbortSignal): AsyncGenerator<ChangePage> {
  const connection = new AbortController();
  const watch = <Value>(work: Promise<Value>): Promise<Value> =>
    work.finally(transport.clock.setTimer(SILENCE_MS, () => connection.abort(new Error("the feed went silent"))));
  const request = { method: "GET", path: "/v1/log", query: { from } } as const;
  try {
    const response = await watch(transport.send(request, AbortSignal.any([signal, connection.signal])));
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    while (reader !== undefined) {
      const { value: piece } = await watch(reader.read());
      if (piece === undefined) return;
      text += piece;
      if (text.length > MAX_MESSAGE_LENGTH) throw new EbbdbError("too_large", "a change is too large to read");
      const end = piece.includes("\n") ? text.lastIndexOf("\n\n") : -1;
      if (end === -1) continue;
      const page = parseMessages(text.slice(0, end));
      if (page instanceof EbbdbError) throw page;
      text = text.slice(end + 2);
      yield page;
    }
  } finally {
    connection.abort();
  }
}

async function* readPages(transport: Transport, from: string, signal: AbortSignal): AsyncGenerator<ChangePage, void> {
  let position = from;
  let failures = 0;
  let failingSince = momentOf(transport.clock);
  while (!signal.aborted) {
    try {
      for await (const page of readConnection(transport, position, signal)) {
        position = page.position;
        yield page;
        failures = 0;
      }
      throw new Error("the feed ended");
    } catch (failure) {
      if (signal.aborted) return;
      if (failures === 0) failingSince = momentOf(transport.clock);
      await transport.backOff(failure, failures++, failingSince);
    }
  }
}

/** Follows a server's log, resuming where it was after a broken connection or a restart. */
export function followChanges(transport: Transport, options: ChangesOptions, closed: AbortSignal): ChangeFeed {
  const signal = options.signal === undefined ? closed : AbortSignal.any([options.signal, closed]);
  return feedOf(() => readPages(transport, options.from ?? "now", signal), signal);
}
