import { z } from "zod";
import { invalid } from "../src/base/errors.ts";
import { LIMITS } from "../src/base/limits.ts";
import { checkLimit, checkShape } from "../src/input/checks.ts";
import type { ImportBatch, SignalEvent } from "../src/signals/types.ts";
import type { Api } from "./app.ts";
import { afterQuery, idField, nextField, pageQuery, positionField, timeField } from "./fields.ts";

const eventShape = z
  .strictObject({
    entity: idField,
    signal: z.string(),
    kind: z.string().default("item"),
    user: idField.optional(),
    weight: z.number().min(-LIMITS.weight).max(LIMITS.weight).default(1),
    time: timeField.optional().describe("RFC 3339, or epoch milliseconds. Defaults to now."),
    id: idField.optional().describe("Makes a retry count once."),
  })
  .meta({ id: "Event" });

const eventList = z.array(eventShape).max(LIMITS.requestItems);

const recordAnswer = z
  .object({ accepted: z.int(), duplicates: z.int(), position: positionField })
  .meta({ id: "RecordResult" });

/** A page of events as they were stored. */
export const eventPageShape = z
  .object({
    events: z.array(
      z.object({
        kind: z.string(),
        entity: z.string(),
        signal: z.string(),
        time: z.string(),
        weight: z.number(),
        user: z.string().optional(),
        id: z.string().optional(),
      }),
    ),
    next: nextField,
  })
  .meta({ id: "EventPage" });

const rowCount = z.int().min(0);
const importBody = z.strictObject({ from: rowCount, to: rowCount, events: z.array(z.unknown()) });

/** Adds the routes that take events in and give them back. */
export function registerEventRoutes(api: Api): void {
  const { db } = api;

  api.route(
    {
      method: "post",
      path: "/v1/events",
      name: "recordEvents",
      tag: "Events",
      summary: "Record events",
      description: "Takes one event, an array, or JSON Lines, and stores all of them or none.",
      scope: "write",
      uncheckedBody: z.union([eventShape, eventList]),
      items: "events",
      lines: true,
      boundsNumbers: () => true,
      lean: true,
      answer: recordAnswer,
      status: [
        [200, "The events are durable and visible."],
        [202, "Every event is of an eventual signal, and will be flushed within a second."],
      ],
    },
    async (call) => {
      if (call.body === undefined) throw invalid("body", "is empty; send an event, an array of them, or JSON Lines");
      if (Array.isArray((call.body as { events?: unknown } | null)?.events)) {
        throw invalid("events", "is not a field of an event; send the array itself as the body");
      }
      const retryAgeMs = call.request.headers.get("retry-age-ms");
      if (retryAgeMs !== null) checkRetryAge(Number(retryAgeMs), db.settings.duplicateWindowMs);
      const { accepted, duplicates, position, durable } = await db.record(call.body as SignalEvent);
      if (!durable) call.status = 202;
      return { accepted, duplicates, position };
    },
  );

  api.route(
    {
      method: "get",
      path: "/v1/events",
      name: "exportEvents",
      tag: "Events",
      summary: "Page through every stored event",
      scope: "read",
      query: { signal: z.string().optional().describe("Defaults to every signal."), ...pageQuery },
      answer: eventPageShape,
    },
    ({ query }) => db.exportEvents({ ...query, limit: checkLimit(query.limit, LIMITS.pageItems) }),
  );

  api.route(
    {
      method: "post",
      path: "/v1/imports/{source}",
      name: "importEvents",
      tag: "Events",
      summary: "Import one batch of a file's rows",
      description:
        "`source` is 64 hex digits that name the file. The batch holds its rows from `from` up to `to`. " +
        "Every row counts, and a batch that is sent again changes nothing.",
      scope: "write",
      uncheckedBody: importBody.extend({ events: eventList }),
      items: "events",
      boundsNumbers: () => true,
      answer: recordAnswer,
    },
    async ({ params, body }) => {
      const batch = { source: params.source, ...checkShape(importBody, body) } as ImportBatch;
      const { accepted, duplicates, position } = await db.importEvents(batch);
      return { accepted, duplicates, position };
    },
  );

  api.route(
    {
      method: "get",
      path: "/v1/imports/{source}",
      name: "getImportProgress",
      tag: "Events",
      summary: "Count the rows of a file that are done",
      // An importer needs no other scope to resume.
      scope: "write",
      query: afterQuery,
      answer: z.object({ rows: z.int() }),
    },
    async ({ params, query }) => {
      await api.waitFor(query.after);
      return { rows: await db.importProgress(params.source) };
    },
  );
}

// A client cannot know how this database's window is set, so it says how old its retry is.
function checkRetryAge(ageMs: number, windowMs: number): void {
  if (!(ageMs >= 0)) throw invalid("Retry-Age-Ms", "expected the milliseconds since the first attempt");
  if (ageMs < windowMs * 0.9) return;
  const problem = `duplicates are caught for ${windowMs} ms only; an earlier attempt may have counted, so do not retry`;
  throw invalid("Retry-Age-Ms", problem, "expired");
}
