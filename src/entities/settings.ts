import { z } from "zod";
import type { EngineSettings } from "../engine/settings.ts";

/** The settings of entities. */
export const entitySettings = {
  entityCacheBytes: z
    .int()
    .min(0)
    .default(8 * 1024 * 1024)
    .describe("Memory for recently read metadata, for each kind of entity; 0 turns the cache off."),
};

/** The values of {@link entitySettings}, and the one of the engine that entities also go by. */
export type EntitySettings = z.output<z.ZodObject<typeof entitySettings>> & Pick<EngineSettings, "checkpointBytes">;
