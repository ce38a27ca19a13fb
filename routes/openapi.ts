import { z } from "zod";
import type { Api } from "./app.ts";

/** Adds `/openapi.json`, which describes every route of the API. */
export function registerOpenApiRoute(api: Api): void {
  let document: object | undefined;
  api.route(
    {
      method: "get",
      path: "/openapi.json",
      name: "getOpenApi",
      tag: "Operations",
      summary: "Describe this API",
      scope: "public",
      answer: z.looseObject({ openapi: z.string() }),
    },
    async () => {
      document ??= (await import("./openapi-document.ts")).describeApi(api.definitions);
      return document;
    },
  );
}
