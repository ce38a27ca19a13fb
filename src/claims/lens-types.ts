// Questions, and the answers that lenses give to them.

import { z } from "zod";
import { limitField, nameField, type pageFields, readFields, sometimes, timeField } from "../input/fields.ts";
import { LENSES } from "./lens-names.ts";
import { hashField, objectField, shareField, topicFields } from "./types.ts";

const lens = z.enum(LENSES);

/** A way to turn conflicting claims into an answer. */
export type Lens = z.output<typeof lens>;

/** A moment in the past to answer for. */
export const asOfField = timeField.optional().describe("A commit time: claims and trust as the log held them then.");

/** The fields that say how to resolve. */
export const lensFields = {
  predicate: topicFields.predicate,
  lens: lens.default("consensus"),
  asOf: asOfField,
  halfLife: z.string().optional().describe("A length such as `7d`, in which a stance loses half its weight."),
  pack: nameField.optional().describe("Counts only the agents in this pack."),
  includeSuperseded: z.boolean().default(false),
  fresh: z
    .boolean()
    .default(false)
    .describe("For `learned`: refuses with `unavailable` rather than use an earlier fit."),
};

/** How to resolve, once it is checked. */
export type LensOptions = z.output<z.ZodObject<typeof lensFields>>;

/** One question. */
export type ResolveQuery = z.input<typeof resolveQuery>;
export const resolveQuery = z.strictObject({
  subject: topicFields.subject,
  ...lensFields,
  limit: limitField().optional().describe("The most candidates to show: 100 by default, and 1,000 for `skeptic`."),
  ...readFields,
});

/** One question for every subject that has the predicate. */
export type ResolutionsQuery = z.input<z.ZodObject<typeof lensFields & ReturnType<typeof pageFields>>>;

const standing = z.object({
  hash: hashField,
  support: z.number().describe("The sum of the agents' stances, weighted as the lens weighs them."),
  agents: z.int().describe("How many agents have a stance on it."),
});
const placed = standing.extend({
  confidence: shareField.describe("Its share of all positive support; for `learned`, its probability."),
});
const candidate = placed.extend({ object: objectField });

/** The assertions that have one object, shown under their lowest hash. */
export type Candidate = z.output<typeof candidate>;

const conflict = shareField.describe(
  "The entropy of positive support: 0 if one candidate has it all, 1 if it is even.",
);
const verdictFields = {
  ...topicFields,
  lens,
  hash: hashField.nullable(),
  confidence: shareField.nullable(),
  stale: sometimes(z.boolean()).describe("Only for `learned`: the agents' reliability is from an earlier fit."),
};

/** An answer. `skeptic` picks no winner, so its `object`, `hash` and `confidence` are null. */
export type Resolution = z.output<typeof resolution>;
export const resolution = z
  .object({
    ...verdictFields,
    object: objectField,
    conflict,
    candidates: z.array(candidate).describe("Best first."),
    omitted: sometimes(z.array(placed)).describe(
      "Only if the objects pass 4 MiB: the candidates that follow. Get each object by its assertion's hash.",
    ),
    candidateCount: z.int().describe("How many there are, shown or not."),
  })
  .meta({ id: "Resolution" });

/** A question on which positive support is split. `support` is all of that support. */
export type Dispute = z.output<typeof dispute>;
export const dispute = z.object({ ...topicFields, conflict, support: z.number(), candidateCount: z.int() });

/** One answer that was given. Resolving again with these options and `asOf` shows the claims behind it. */
export type AuditEntry = z.output<typeof auditEntry>;
export const auditEntry = z.object({
  time: z.string().describe("When it was asked for."),
  ...verdictFields,
  asOf: z.string(),
  halfLife: sometimes(z.string()),
  pack: sometimes(z.string()),
  includeSuperseded: sometimes(z.boolean()),
  candidates: z.array(standing).describe("The ten best."),
});
