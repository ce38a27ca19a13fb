import { z } from "zod";
import type { Database } from "../src/database/database.ts";
import type { Api } from "./app.ts";

const generated = new WeakSet<Database>();

/** Makes the console of a database say that its data is generated. It is for the demo alone, so it is no option. */
export function markAsGenerated(db: Database): void {
  generated.add(db);
}

/** Serves the console at `/`, and the OpenAPI document. The first visit loads each, so that neither slows a start. */
export function registerPageRoutes(api: Api): void {
  let document: object | undefined;
  api.route(
    {
      at: "GET /openapi.json",
      name: "getOpenApi",
      summary: "Describe this API",
      scope: "public",
      answer: z.looseObject({ openapi: z.string() }),
    },
    async () => {
      document ??= (await import("./openapi-document.ts")).describeApi(api.definitions);
      return document;
    },
  );

  // The page holds no data: it reads the API with the visitor's key.
  api.file("/", async (request) => {
    const { pageResponse } = await import("../src/console/page.ts");
    return pageResponse(request, generated.has(api.db));
  });
}
