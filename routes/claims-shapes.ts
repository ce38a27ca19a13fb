import { type ZodType, z } from "zod";
import { EbbdbError } from "../src/base/errors.ts";
import { LENSES } from "../src/claims/types.ts";
import { booleanParam, nextField, positionField, timeField, timeParam } from "./fields.ts";

const hex = (digits: number) => z.string().regex(new RegExp(`^[0-9a-f]{${digits}}$`));
const hash = hex(64).describe("The BLAKE3 of a claim's signed bytes.");
const object = z.unknown().describe("Any JSON, up to 64 KiB and 32 levels.");
const share = z.number().min(0).max(1);
const topic = { subject: z.string(), predicate: z.string() };
const lens = z.enum(LENSES);
const agent = hex(64).describe("An Ed25519 public key.");
const signed = { agent, time: timeField, realm: z.string().optional() };

function claim<Body extends ZodType>(id: string, body: Body) {
  const signature = hex(128).describe("Ed25519, by `body.agent`, over the RFC 8785 form of `body`.");
  return z.object({ body, signature }).meta({ id });
}

/** A signed assertion. */
export const assertionShape = claim(
  "Assertion",
  z.strictObject({
    type: z.literal("assertion"),
    ...topic,
    object,
    ...signed,
    confidence: share.optional(),
    source: z.string().optional(),
    epoch: hash.optional(),
    supersedes: hash.optional(),
  }),
);

/** A signed vote. */
export const voteShape = claim(
  "Vote",
  z.strictObject({
    type: z.literal("vote"),
    subject: z.string(),
    assertion: hash,
    weight: z.number().min(-1).max(1),
    ...signed,
  }),
);

/** A signed epoch. */
export const epochShape = claim(
  "Epoch",
  z.strictObject({ type: z.literal("epoch"), name: z.string(), ...signed, supersedes: hash.optional() }),
);

/** The answer to a write of one claim, or of an array. */
export const receiptShape = z.union([
  z.object({ hash, position: positionField }),
  z.object({ hashes: z.array(hash), position: positionField, duplicates: z.int() }),
]);

const stored = { hash, committed: z.string().describe("When the log took it; `asOf` compares with this.") };

/** An assertion with its tally. */
export const storedAssertionShape = assertionShape
  .extend({ ...stored, voteCount: z.int(), voteWeight: z.number(), superseded: z.boolean() })
  .meta({ id: "StoredAssertion" });

/** A vote, and whether it counts. */
export const storedVoteShape = voteShape.extend({ ...stored, counted: z.boolean() }).meta({ id: "StoredVote" });

/** An epoch, and whether it has been replaced. */
export const storedEpochShape = epochShape.extend({ ...stored, superseded: z.boolean() }).meta({ id: "StoredEpoch" });

const standing = { hash, support: z.number(), agents: z.int() };
const verdict = { ...topic, lens, hash: hash.nullable(), confidence: share.nullable(), stale: z.boolean().optional() };

/** An answer. */
export const resolutionShape = z
  .object({
    ...verdict,
    object,
    conflict: share,
    candidates: z.array(z.object({ ...standing, object, confidence: share })),
    omitted: z
      .array(z.object({ ...standing, confidence: share }))
      .optional()
      .describe("Only if the objects pass 4 MiB: the candidates that follow. Get each object by its assertion's hash."),
    candidateCount: z.int(),
  })
  .meta({ id: "Resolution" });

/** An entry of the audit trail. */
export const auditShape = z.object({
  time: z.string(),
  ...verdict,
  asOf: z.string(),
  halfLife: z.string().optional(),
  pack: z.string().optional(),
  includeSuperseded: z.boolean().optional(),
  candidates: z.array(z.object(standing)),
});

/** A disputed question. */
export const disputeShape = z.object({ ...topic, conflict: share, support: z.number(), candidateCount: z.int() });

/** An agent's standing. */
export const agentShape = z
  .object({ agent, trust: share, pinned: z.boolean(), right: z.int(), wrong: z.int(), reliability: share.optional() })
  .meta({ id: "Agent" });

/** A pack. */
export const packShape = z.object({ name: z.string(), agents: z.array(agent) });

/** A gold answer. */
export const goldShape = z.object({ ...topic, object });

/** An agent's quota. */
export const quotaShape = z.object({ agent, claimsPerMinute: z.int().min(0) });

/** Anything that an admin sets. */
export const ruleShape = z
  .union([
    goldShape.extend({ type: z.literal("gold") }),
    packShape.extend({ type: z.literal("pack") }),
    quotaShape.extend({ type: z.literal("quota") }),
    z.object({ type: z.literal("trust"), agent, trust: share }),
  ])
  .meta({ id: "TrustRule" });

/** What a lookup gave, or a 404 that names what is missing. */
export async function found<Item>(lookup: Promise<Item | undefined>, what: string): Promise<Item> {
  const item = await lookup;
  if (item === undefined) throw new EbbdbError("not_found", `there is no ${what}`);
  return item;
}

/** A page of items under a name. */
export function pageShape(name: string, item: ZodType): ZodType {
  return z.object({ [name]: z.array(item), next: nextField });
}

/** A query parameter that must be there. */
export const requiredParam = z.string({ error: "is required" });

/** The `asOf` of a query. */
export const asOfParam = timeParam.describe("A commit time: claims and trust as the log held them then.");

/** The query parameters that choose a lens. */
export const lensQuery = {
  predicate: requiredParam,
  lens: lens.optional().describe("Defaults to `consensus`."),
  asOf: asOfParam,
  halfLife: z.string().optional().describe("A length such as `7d`, in which a stance loses half its weight."),
  pack: z.string().optional().describe("Counts only the agents in this pack."),
  includeSuperseded: booleanParam,
  fresh: booleanParam.describe("For `learned`: answers 503 rather than use an earlier fit."),
};
