import { z } from "zod";
import { EbbdbError } from "../src/base/errors.ts";
import type { Api } from "./app.ts";
import { problemResponse } from "./problem.ts";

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

/** Adds health and readiness. */
export function registerHealthRoutes(api: Api): void {
  const common = { method: "get", tag: "Operations" } as const;

  api.route(
    {
      ...common,
      path: "/healthz",
      name: "getHealth",
      summary: "Check that the server is alive",
      scope: "public",
      answer: z.object({ status: z.literal("ok") }),
    },
    () => ({ status: "ok" }),
  );

  api.route(
    {
      ...common,
      path: "/readyz",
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
}
