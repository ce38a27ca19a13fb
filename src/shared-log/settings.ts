import { z } from "zod";

/** The settings of a database on a shared log. */
export const sharedLogSettings = {
  snapshotBytes: z
    .int()
    .min(1)
    .default(16 << 20)
    .describe(
      "A snapshot starts after this many bytes of shared log, or half the last snapshot's size if that is more.",
    ),
  snapshotRecords: z.int().min(1).default(100_000).describe("A snapshot starts after this many records of shared log."),
};

/** The values of {@link sharedLogSettings}. */
export type SharedLogSettings = z.output<z.ZodObject<typeof sharedLogSettings>>;
