import { z } from "zod";

const MIB = 1024 * 1024;

/** The journal's settings. */
export const logSettings = {
  segmentSizeBytes: z
    .int()
    .min(4096)
    .max(1024 * MIB)
    .default(64 * MIB)
    .describe("The size at which the log starts a new segment file."),
  maxSegments: z
    .int()
    .min(2)
    .max(100_000)
    .default(128)
    .describe("The number of segments that forces a checkpoint and expires any cursor that still holds the log."),
  keepSegments: z
    .int()
    .min(0)
    .max(100_000)
    .default(2)
    .describe("How many segments to keep after a checkpoint has passed them, for the change feed to resume from."),
  flushRecords: z
    .int()
    .min(1)
    .max(1_000_000)
    .default(256)
    .describe("The most records that gather before a flush starts, unless a signal sets its own `maxBatch`."),
  flushDelayMs: z
    .number()
    .min(0)
    .max(1000)
    .default(10)
    .describe("The longest that a batched write waits for others, unless its signal sets its own `maxDelayMs`."),
  eventualFlushDelayMs: z
    .number()
    .min(0)
    .max(1000)
    .default(100)
    .describe("The longest that an eventual write waits for a flush to start."),
  maxQueuedBytes: z
    .int()
    .min(4096)
    .default(64 * MIB)
    .describe("How much may wait for the disk before writes are refused as overloaded."),
};

/** The values of {@link logSettings}. */
export type LogSettings = z.output<z.ZodObject<typeof logSettings>>;
