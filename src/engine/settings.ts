import { z } from "zod";

/** The engine's part of the configuration. */
export const engineSettings = {
  checkpointIntervalMs: z.int().min(10).default(30_000).describe("The longest that changes wait for a checkpoint."),
  checkpointRecords: z.int().min(1).default(8192).describe("A checkpoint starts after this many log records."),
  checkpointBytes: z
    .int()
    .min(1)
    .default(16 << 20)
    .describe("A checkpoint starts after this many bytes of log."),
  maxWaitingWriters: z
    .int()
    .min(0)
    .default(1024)
    .describe("How many writes may wait for background work to catch up; more are refused as overloaded."),
  maxWaitMs: z
    .int()
    .min(1)
    .default(5000)
    .describe("The longest that a write waits for its turn, or a read for `after` or a backfill."),
  storeCacheBytes: z
    .int()
    .min(65_536)
    .default(16 << 20)
    .describe("SQLite's page cache."),
};

/** The values of {@link engineSettings}. */
export type EngineSettings = z.output<z.ZodObject<typeof engineSettings>>;
