import { z } from "zod";
import { SCOPES } from "./service.ts";

/** The shape of a `KeyDefinition`, with its defaults. */
export const keyDefinition = z.strictObject({
  name: z
    .string()
    .min(1)
    .max(100)
    .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), "holds a control character; use plain text")
    .describe("A label for people."),
  scopes: z.array(z.enum(SCOPES)).min(1).max(SCOPES.length),
  requestsPerSecond: z.number().min(0.001).max(1e9).default(10_000).describe("The rate limit in each server process."),
});
