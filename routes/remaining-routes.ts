import type { Api } from "./app.ts";
import { registerClaimRoutes } from "./claims.ts";
import { registerClusterRoute } from "./cluster.ts";
import { registerConsoleRoute } from "./console.ts";
import { registerEntityRoutes } from "./entities.ts";
import { registerFeedRoute } from "./feed.ts";
import { registerKeyRoutes } from "./keys.ts";
import { registerOpenApiRoute } from "./openapi.ts";
import { registerOperationRoutes } from "./operations.ts";
import { registerSchemaRoutes } from "./schema.ts";

/** Adds every route but those that record, rank and report health. */
export function registerRemainingRoutes(api: Api): void {
  registerEntityRoutes(api);
  registerSchemaRoutes(api);
  registerClaimRoutes(api);
  registerFeedRoute(api);
  registerKeyRoutes(api);
  registerOperationRoutes(api);
  registerClusterRoute(api);
  registerOpenApiRoute(api);
  registerConsoleRoute(api);
}
