import { z } from "zod";
import { writeResult } from "../input/fields.ts";
import { SCOPES } from "../operations/route.ts";

/** What to make a key for. */
export type KeyDefinition = z.input<typeof keyDefinition>;
export const keyDefinition = z.strictObject({
  name: z
    .string()
    .min(1)
    .max(100)
    .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), "holds a control character; use plain text")
    .describe("A label for people."),
  scopes: z.array(z.enum(SCOPES)).min(1).max(SCOPES.length).readonly(),
  requestsPerSecond: z.number().min(0.001).max(1e9).default(10_000).describe("The rate limit in each server process."),
});

/** A key, without its secret. */
export type KeyInfo = z.output<typeof keyInfo>;
export const keyInfo = z
  .object({
    id: z.string(),
    name: z.string(),
    scopes: z.array(z.enum(SCOPES)),
    requestsPerSecond: z.number(),
    created: z.string(),
    revoked: z.string().nullable(),
  })
  .meta({ id: "Key" });

/** A key that was just made. Only its hash is stored, so `key` cannot be shown again. */
export type CreatedKey = z.output<typeof createdKey>;
export const createdKey = keyInfo.extend({ key: z.string().describe("Shown only here."), ...writeResult.shape });
