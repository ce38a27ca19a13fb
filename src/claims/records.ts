import { z } from "zod";
import { utf8 } from "../base/bytes.ts";
import { decodeBody } from "../engine/record-body.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { RuleChange } from "./trust-types.ts";
import type { ClaimBody, HashedClaim } from "./types.ts";

/** A claim that has passed every check, with the text that was signed. */
export interface CheckedClaim {
  hash: string;
  signature: string;
  agent: string;
  text: string;
}

/** What the change feed says of claims. A pack or a pinned trust that was removed is null. */
export type ClaimChange =
  | ({ type: ClaimBody["type"] } & HashedClaim)
  | { type: "pack"; name: string; agents: string[] | null }
  | { type: "trust"; agent: string; trust: number | null };

/** The types of record that hold signed claims. */
export const CLAIM_RECORD_TYPES: readonly RecordType[] = [RecordType.assertion, RecordType.vote, RecordType.epoch];

const text = z.string();
const hex = (digits: number) => text.regex(new RegExp(`^[0-9a-f]{${digits}}$`));
const hash = hex(64);
const share = z.number().min(0).max(1);
const anyJson = z.custom((value) => value !== undefined);
const signed = z.object({ agent: hash, time: z.union([text, z.number()]), supersedes: hash.optional() });
const bodyShape = z.discriminatedUnion("type", [
  signed.extend({ type: z.literal("vote"), subject: text, assertion: hash, weight: z.number().min(-1).max(1) }),
  signed.extend({
    type: z.literal("assertion"),
    subject: text,
    predicate: text,
    object: anyJson,
    confidence: share.optional(),
    epoch: hash.optional(),
  }),
  signed.extend({ type: z.literal("epoch"), name: text }),
]);
const claimsShape = z.array(z.object({ hash, signature: hex(128), body: bodyShape }));
const gold = z.object({ type: z.literal("gold"), subject: text, predicate: text });
const pack = z.object({ type: z.literal("pack"), name: text });
const quota = z.object({ type: z.literal("quota"), agent: hash });
const trust = z.object({ type: z.literal("trust"), agent: hash });
const ruleShape = z.discriminatedUnion("type", [
  gold.extend({ object: anyJson }),
  pack.extend({ agents: z.array(hash) }),
  quota.extend({ claimsPerMinute: z.number() }),
  trust.extend({ trust: share }),
]);
const nameShape = z.discriminatedUnion("type", [gold, pack, quota, trust]);
const ruleChangeShape = z.object({ version: z.number(), set: z.array(ruleShape), remove: z.array(nameShape) });

/** The body of a record of claims: a JSON array of `{hash, signature, body}`, each body exactly as it was signed. */
export function encodeClaims(claims: readonly CheckedClaim[]): Uint8Array {
  const items = claims.map(
    ({ hash, signature, text }) => `{"hash":"${hash}","signature":"${signature}","body":${text}}`,
  );
  return utf8(`[${items.join(",")}]`);
}

/** The claims in a record of one of {@link CLAIM_RECORD_TYPES}. */
export function decodeClaims(record: LogRecord): HashedClaim[] {
  return decodeBody(claimsShape, record.body);
}

/** The change in a record of type `trust`. */
export function decodeRuleChange(record: LogRecord): RuleChange {
  return decodeBody(ruleChangeShape, record.body);
}

/** What a record changed, for readers of the feed: never gold answers or quotas, and nothing for other areas' records. */
export function describeClaimRecord(record: LogRecord): ClaimChange[] {
  if (CLAIM_RECORD_TYPES.includes(record.type)) {
    return decodeClaims(record).map((claim) => ({ type: claim.body.type, ...claim }));
  }
  if (record.type !== RecordType.trust) return [];
  const { set, remove } = decodeRuleChange(record);
  const changes: ClaimChange[] = set.filter((rule) => rule.type === "pack" || rule.type === "trust");
  for (const name of remove) {
    if (name.type === "pack") changes.push({ type: "pack", name: name.name, agents: null });
    if (name.type === "trust") changes.push({ type: "trust", agent: name.agent, trust: null });
  }
  return changes;
}
