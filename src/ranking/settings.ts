import { z } from "zod";

/** The settings of ranking by profiles. */
export const rankingSettings = {
  feedMemoryBytes: z
    .int()
    .min(0)
    .max(1536 * 1024 * 1024)
    .default(256 * 1024 * 1024)
    .describe("The most memory for the columns that make profiles and filters fast and exact; 0 turns them off."),
  preloadFeeds: z
    .boolean()
    .default(true)
    .describe("Whether a profile's columns are loaded at the start and when it is defined, or at its first query."),
};

/** The values of {@link rankingSettings}. */
export type RankingSettings = z.output<z.ZodObject<typeof rankingSettings>>;
