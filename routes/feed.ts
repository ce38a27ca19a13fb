import { z } from "zod";
import { utf8 } from "../src/base/bytes.ts";
import type { ChangePage } from "../src/feed/service.ts";
import type { Api } from "./app.ts";
import { problemDocument, publicError } from "./problem.ts";
import { overloaded } from "./traffic.ts";

const HEADERS = { "content-type": "text/event-stream", "cache-control": "no-store", "x-accel-buffering": "no" };

function formatPage({ changes, position }: ChangePage): Uint8Array {
  const messages = changes.map((change) => `id: ${change.position}\ndata: ${JSON.stringify(change)}\n\n`);
  // An ID with no data moves a reader's place without waking it, and keeps an idle connection open.
  if (changes.at(-1)?.position !== position) messages.push(`id: ${position}\n\n`);
  return utf8(messages.join(""));
}

async function openFeed(api: Api, request: Request, from: string | undefined, requestId: string): Promise<Response> {
  const { traffic, gate, options } = api;
  if (traffic.feeds >= options.settings.maxFeeds) throw overloaded(`${traffic.feeds} change feeds are open`);
  const authorization = request.headers.get("authorization");
  const ended = new AbortController();
  const end = (): void => {
    if (ended.signal.aborted) return;
    ended.abort();
    traffic.feeds--;
    options.stopping?.removeEventListener("abort", end);
  };
  traffic.feeds++;
  options.stopping?.addEventListener("abort", end);
  if (options.stopping?.aborted) end();

  const pages = api.db.changes({ from, signal: ended.signal }).pages();
  // The first page is read before answering, so that a bad or expired position gets its own status.
  const first = await pages.next().catch((error) => {
    end();
    throw error;
  });
  if (request.method === "HEAD") end();

  let isCancelled = false;
  const body = new ReadableStream<Uint8Array>(
    {
      start(stream) {
        if (!first.done) stream.enqueue(formatPage(first.value));
      },
      // The runtime pulls only when the socket has room, so a slow reader costs one page and slows nobody else.
      async pull(stream) {
        try {
          const page = await pages.next();
          if (!page.done) {
            // A feed outlives its request, and must not outlive its key.
            await gate.identify(authorization);
            return stream.enqueue(formatPage(page.value));
          }
        } catch (failure) {
          const problem = JSON.stringify(problemDocument(publicError(failure), requestId));
          if (!isCancelled) stream.enqueue(utf8(`event: problem\ndata: ${problem}\n\n`));
        }
        end();
        if (!isCancelled) stream.close();
      },
      cancel() {
        isCancelled = true;
        end();
      },
    },
    { highWaterMark: 0 },
  );
  return new Response(body, { headers: HEADERS });
}

/** Adds the change feed. */
export function registerFeedRoute(api: Api): void {
  api.route(
    {
      at: "GET /v1/log",
      name: "followChanges",
      tag: "Changes",
      summary: "Follow committed writes",
      description:
        "Server-sent events: each message is one write as JSON, with its position as the ID. " +
        "`Last-Event-ID` takes the place of `from`. A `problem` event holds a problem document and ends the stream.",
      scope: "read",
      query: {
        from: z.string().optional().describe("A position to go on after, `start`, or `now` (the default)."),
      },
      answer: z.string(),
      answerType: "text/event-stream",
    },
    // A browser that reconnects repeats the first URL, so the header is the newer of the two.
    ({ request, query, requestId }) =>
      openFeed(api, request, request.headers.get("last-event-id") || (query.from as string | undefined), requestId),
  );
}
