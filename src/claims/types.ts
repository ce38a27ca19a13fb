// Claims, as they are signed and as they are stored.

import { type ZodType, z } from "zod";
import { checkTime } from "../base/time.ts";
import type { Page } from "../input/fields.ts";
import { writeResult } from "../input/fields.ts";
import { withCheck } from "../input/shapes.ts";
import type { Json } from "./checks.ts";
import { checkAgent, checkHex, checkJsonValue, checkRange, checkText, TEXT_BYTES } from "./checks.ts";

const hex = (digits: number) => z.string().regex(new RegExp(`^[0-9a-f]{${digits}}$`));
const textField = (name: keyof typeof TEXT_BYTES) =>
  withCheck(z.string(), (field, value) => checkText(field, value, TEXT_BYTES[name]));
const rangeFrom = (least: number) =>
  withCheck(z.number().min(least).max(1), (field, value) => checkRange(field, value, least));

/** The hash of a claim. */
export const hashField = withCheck(hex(64), checkHex).describe("The BLAKE3 of a claim's signed bytes.");

/** An agent's public key. */
export const agentField = hashField.describe("An Ed25519 public key.");

/** The object of an assertion or a gold answer. */
export const objectField = withCheck(z.unknown() as ZodType<Json, Json>, checkJsonValue).describe(
  "Any JSON, up to 64 KiB and 32 levels.",
);

/** A number from 0 to 1. */
export const shareField = rangeFrom(0);

/** The fields of a {@link Topic}. */
export const topicFields = { subject: textField("subject"), predicate: textField("predicate") };

/** A question: one predicate of one subject. */
export type Topic = z.output<z.ZodObject<typeof topicFields>>;

// The time is signed, so it is checked and then kept as it was written.
const signedTime = withCheck(z.union([z.string(), z.number()]), (field, time) => {
  checkTime(field, time);
  return time as string | number;
});

const signedFields = {
  agent: withCheck(hex(64), checkAgent).describe("The signer's Ed25519 public key."),
  time: signedTime.describe("RFC 3339, or epoch milliseconds."),
  realm: z.string().optional().describe("Required by a database that has a realm, and refused by any other."),
};

const assertionBody = z.strictObject({
  type: z.literal("assertion"),
  ...topicFields,
  object: objectField,
  ...signedFields,
  confidence: shareField.optional().describe("Defaults to 1."),
  source: withCheck(z.string(), (field, text) =>
    text === "" ? text : checkText(field, text, TEXT_BYTES.source),
  ).optional(),
  epoch: hashField.optional().describe("The hash of the epoch that it belongs to."),
  supersedes: hashField.optional().describe("The hash of the same agent's assertion on the subject that it replaces."),
});

/** Says that the `predicate` of `subject` is `object`. */
export type AssertionBody = z.output<typeof assertionBody>;

const voteBody = z.strictObject({
  type: z.literal("vote"),
  subject: topicFields.subject.describe("The assertion's subject."),
  assertion: hashField,
  weight: rangeFrom(-1),
  ...signedFields,
});

/** Backs or opposes an assertion, with a weight from -1 to 1. */
export type VoteBody = z.output<typeof voteBody>;

const epochBody = z.strictObject({
  type: z.literal("epoch"),
  name: textField("name"),
  ...signedFields,
  supersedes: hashField.optional().describe("The hash of the epoch that it replaces."),
});

/** Names a period or a frame of reference whose assertions can be retired together. */
export type EpochBody = z.output<typeof epochBody>;

/** The body of any claim. */
export type ClaimBody = AssertionBody | VoteBody | EpochBody;

/** A body and the Ed25519 signature of its RFC 8785 form. */
export interface Claim<Body extends ClaimBody = ClaimBody> {
  body: Body;
  signature: string;
}

/** A claim and the BLAKE3 of its signed bytes. */
export interface HashedClaim<Body extends ClaimBody = ClaimBody> extends Claim<Body> {
  hash: string;
}

const signature = hex(128).describe("Ed25519, by `body.agent`, over the RFC 8785 form of `body`.");
const signed = <Body extends ZodType>(id: string, body: Body) => z.strictObject({ body, signature }).meta({ id });

/** The schema of each type of claim. The realm, the clock and the signature are for the database to check. */
export const claimShapes = {
  assertion: signed("Assertion", assertionBody),
  vote: signed("Vote", voteBody),
  epoch: signed("Epoch", epochBody),
};

const storedFields = {
  hash: hashField,
  committed: z.string().describe("When the log took it; `asOf` compares with this."),
};

/** An assertion and its tally, in which each agent's latest vote counts. */
export type StoredAssertion = z.output<typeof storedAssertion>;
export const storedAssertion = z
  .object({
    ...claimShapes.assertion.shape,
    ...storedFields,
    voteCount: z.int(),
    voteWeight: z.number(),
    superseded: z.boolean().describe("Its agent has replaced it, or its epoch has been replaced."),
  })
  .meta({ id: "StoredAssertion" });

const counted = z
  .boolean()
  .describe("It is its agent's latest on an assertion that has arrived, with the same subject.");

/** A vote, and whether it is in the tally. */
export type StoredVote = z.output<typeof storedVote>;
export const storedVote = z.object({ ...claimShapes.vote.shape, ...storedFields, counted }).meta({ id: "StoredVote" });

/** An epoch, and whether another has replaced it. */
export type StoredEpoch = z.output<typeof storedEpoch>;
export const storedEpoch = z
  .object({ ...claimShapes.epoch.shape, ...storedFields, superseded: z.boolean() })
  .meta({ id: "StoredEpoch" });

/** The answer to a write of one claim. */
export type ClaimReceipt = z.output<typeof claimReceipt>;
export const claimReceipt = z.object({ hash: hashField, ...writeResult.shape });

/** The answer to a write of an array of claims. `duplicates` counts those that the database already had. */
export type ClaimsReceipt = z.output<typeof claimsReceipt>;
export const claimsReceipt = z.object({ hashes: z.array(hashField), ...writeResult.shape, duplicates: z.int() });

/** A page of items under the name `Name`. */
export type ClaimPage<Name extends string, Item> = Record<Name, Item[]> & Page;
