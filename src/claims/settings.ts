import { z } from "zod";

/** The settings of claims. */
export const claimSettings = {
  realm: z
    .string()
    .max(256)
    .default("")
    .describe("If set, only claims whose body carries this `realm` are accepted; if empty, only claims with none."),
  agentClaimsPerMinute: z
    .number()
    .int()
    .min(0)
    .default(100_000)
    .describe("The assertions and votes that an agent may write in a minute, unless it has a quota of its own."),
  auditEntries: z
    .number()
    .int()
    .min(0)
    .max(1_000_000)
    .default(10_000)
    .describe("How many of the latest resolved answers the audit trail keeps."),
};

/** The values of {@link claimSettings}. */
export type ClaimSettings = z.output<z.ZodObject<typeof claimSettings>>;
