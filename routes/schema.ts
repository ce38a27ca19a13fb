import { z } from "zod";
import type { SignalDefinition } from "../src/signals/types.ts";
import type { Api } from "./app.ts";
import { afterQuery, pageQuery, positionField } from "./fields.ts";

const level = z.enum(["immediate", "batched", "eventual"]);
const durability = z
  .union([level, z.strictObject({ level, maxBatch: z.int().optional(), maxDelayMs: z.number().optional() })])
  .describe("When an event must reach the disk.");

const signalShape = z
  .object({
    name: z.string(),
    halfLives: z.array(z.string()),
    durability,
    kinds: z.array(z.string()).describe("The kinds of entity that have had an event."),
    events: z.int(),
    newestEvent: z.string().nullable(),
    backfill: z
      .object({
        halfLives: z.array(z.string()),
        state: z.enum(["running", "done"]),
        progress: z.number().describe("From 0 to 1."),
        complete: z.boolean().describe("False if retention had already dropped some events."),
        eventsFrom: z.string().optional().describe("If not complete: events before this time may be missing."),
      })
      .optional(),
  })
  .meta({ id: "Signal" });

/** Adds the routes that read the schema and define signals. */
export function registerSchemaRoutes(api: Api): void {
  api.route(
    {
      method: "get",
      path: "/v1/schema",
      name: "getSchema",
      tag: "Schema",
      summary: "Read the signals and profiles",
      scope: "read",
      query: { cursor: pageQuery.cursor, ...afterQuery },
      answer: z.object({
        signals: z.array(signalShape),
        profiles: z.array(z.looseObject({ name: z.string() })),
        kinds: z.array(z.string()),
        next: z.string().optional().describe("Only if the profiles pass 4 MiB: the `cursor` of the next of them."),
      }),
    },
    ({ query }) => api.db.schema(query),
  );

  api.route(
    {
      method: "put",
      path: "/v1/signals/{name}",
      name: "defineSignal",
      tag: "Schema",
      summary: "Define or change a signal",
      description: "What is left out stays as it is. New half-lives are backfilled from the stored events.",
      scope: "admin",
      uncheckedBody: z
        .strictObject({
          halfLives: z.array(z.string()).min(1).max(3).optional().describe("Lengths such as `30m`, `24h` or `7d`."),
          durability: durability.optional(),
        })
        .optional(),
      maxBytes: 64 * 1024,
      answer: signalShape.extend({ position: positionField }),
    },
    ({ params, body = {} }) => api.db.defineSignal(params.name, body as SignalDefinition),
  );
}
