import { z } from "zod";

/** The settings of entities. */
export const entitySettings = {
  entityCacheBytes: z
    .int()
    .min(0)
    .default(8 * 1024 * 1024)
    .describe("Memory for recently read metadata, for each kind of entity; 0 turns the cache off."),
};

/** The values of {@link entitySettings}. */
export type EntitySettings = z.output<z.ZodObject<typeof entitySettings>>;
