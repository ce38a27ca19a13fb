import { createParser } from "eventsource-parser";
import { EbbdbError } from "../base/errors.ts";
import { type ChangeFeed, type ChangesOptions, feedOf } from "../feed/change-feed.ts";
import type { ChangePage } from "../feed/service.ts";
import { errorOfProblem, momentOf, type Transport } from "./transport.ts";

/** The server writes at least every 5 s, so a connection that is silent for this long is dead. */
const SILENCE_MS = 30_000;
/** Far above the size of the message for the largest write. */
const MAX_MESSAGE_LENGTH = 128 * 1024 * 1024;

/** Makes a parser that takes the stream's next text, and returns the messages that it completes as one page. */
function createPageParser(): (text: string) => ChangePage | undefined {
  let page: ChangePage;
  const fail = (problem?: unknown): void => {
    // Deliver the changes that came before a problem. The server reports it again on reconnecting.
    if (page.position !== "") return;
    throw errorOfProblem(problem) ?? new EbbdbError("internal", "the answer is not a change feed; check the URL");
  };
  const parser = createParser({
    maxBufferSize: MAX_MESSAGE_LENGTH,
    // Also called for a message with no data, which only moves the position.
    onId: (id) => {
      page.position = id;
    },
    onEvent: ({ id, data }) => (id === undefined ? fail(JSON.parse(data)) : page.changes.push(JSON.parse(data))),
    onError: ({ type }) => {
      if (type === "max-buffer-size-exceeded") throw new EbbdbError("too_large", "a change is too large to read");
      fail();
    },
  });
  return (text) => {
    page = { changes: [], position: "" };
    parser.feed(text);
    return page.position === "" ? undefined : page;
  };
}

async function* readConnection(transport: Transport, from: string, signal: AbortSignal): AsyncGenerator<ChangePage> {
  const connection = new AbortController();
  const watch = <Value>(work: Promise<Value>): Promise<Value> =>
    work.finally(transport.clock.setTimer(SILENCE_MS, () => connection.abort(new Error("the feed went silent"))));
  const request = { method: "GET", path: "/v1/log", query: { from } } as const;
  try {
    const response = await watch(transport.send(request, AbortSignal.any([signal, connection.signal])));
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    const parsePage = createPageParser();
    while (reader !== undefined) {
      const { value: text } = await watch(reader.read());
      if (text === undefined) return;
      const page = parsePage(text);
      if (page !== undefined) yield page;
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
