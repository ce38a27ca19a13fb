import { z } from "zod";
import { EbbdbError } from "../src/base/errors.ts";
import { readFields } from "../src/input/fields.ts";
import type { Api } from "./app.ts";
import { formatMetrics } from "./metrics.ts";
import { problemResponse } from "./problem.ts";

const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

async function whyNotReady({ db, options }: Api): Promise<EbbdbError | undefined> {
  if (options.stopping?.aborted) return new EbbdbError("closed", "the server is stopping");
  try {
    // The cheapest read there is. It fails on a closed database, and on a shared log that cannot be reached.
    await db.keys.required();
  } catch (error) {
    if (error instanceof EbbdbError) return error;
    throw error;
  }
  const { failure } = db;
  return failure && new EbbdbError(failure.code, `writes are refused: ${failure.message}`);
}

/** Adds health, readiness, figures and metrics. */
export function registerMonitoringRoutes(api: Api): void {
  const { db } = api;

  api.route(
    {
      at: "GET /healthz",
      name: "getHealth",
      summary: "Check that the server is alive",
      scope: "public",
      answer: z.object({ status: z.literal("ok") }),
    },
    () => ({ status: "ok" }),
  );

  api.route(
    {
      at: "GET /readyz",
      name: "getReadiness",
      summary: "Check that the server takes writes",
      description: "If it does not, the answer is 503 and says why.",
      scope: "public",
      answer: z.object({ status: z.literal("ready") }),
    },
    async ({ requestId }) => {
      const reason = await whyNotReady(api);
      return reason === undefined ? { status: "ready" } : problemResponse(reason, requestId, 503);
    },
  );

  api.route(
    {
      at: "GET /v1/stats",
      name: "getStats",
      summary: "Read the engine's figures",
      description: "The log, store, checkpoints, recovery and tiers of each shard in this process.",
      scope: "read",
      query: readFields,
      answer: z.object({ shards: z.array(z.looseObject({ shard: z.int(), appliedSeqno: z.int() })) }),
    },
    async ({ query }) => {
      // `stats` cannot wait for a position, so another read does.
      if (query.after !== undefined) await db.schema(query);
      return db.stats();
    },
  );

  api.route(
    {
      at: "GET /metrics",
      name: "getMetrics",
      summary: "Read Prometheus metrics",
      scope: "read",
      answer: z.string(),
      answerType: METRICS_TYPE,
    },
    () => {
      const text = formatMetrics(db.stats(), db.failure === undefined, api.traffic);
      return new Response(text, { headers: { "content-type": METRICS_TYPE } });
    },
  );
}
