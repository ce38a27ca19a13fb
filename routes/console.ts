import type { Database } from "../src/database/database.ts";
import type { Api } from "./app.ts";

const generated = new WeakSet<Database>();

/** Makes the console of a database say that its data is generated. It is for the demo alone, so it is no option. */
export function markAsGenerated(db: Database): void {
  generated.add(db);
}

/** Serves the console at `/`. The page holds no data: it reads the API with the visitor's key. */
export function registerConsoleRoute(api: Api): void {
  api.file("/", async (request) => {
    // Loaded by the first visit, so that a server starts no slower for having a console.
    const { pageResponse } = await import("../src/console/page.ts");
    return pageResponse(request, generated.has(api.db));
  });
}
