import { z } from "zod";
import type { Api } from "./app.ts";
import { afterQuery } from "./fields.ts";
import { formatMetrics } from "./metrics.ts";

const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** Adds figures and metrics. */
export function registerOperationRoutes(api: Api): void {
  const common = { method: "get", tag: "Operations" } as const;

  api.route(
    {
      ...common,
      path: "/v1/stats",
      name: "getStats",
      summary: "Read the engine's figures",
      description: "The log, store, checkpoints, recovery and tiers of each shard in this process.",
      scope: "read",
      query: afterQuery,
      answer: z.object({ shards: z.array(z.looseObject({ shard: z.int(), appliedSeqno: z.int() })) }),
    },
    async ({ query }) => {
      await api.waitFor(query.after);
      return api.db.stats();
    },
  );

  api.route(
    {
      ...common,
      path: "/metrics",
      name: "getMetrics",
      summary: "Read Prometheus metrics",
      scope: "read",
      answer: z.string(),
      answerType: METRICS_TYPE,
    },
    () => {
      const text = formatMetrics(api.db.stats(), api.db.failure === undefined, api.traffic);
      return new Response(text, { headers: { "content-type": METRICS_TYPE } });
    },
  );
}
