import { decodeJson, utf8 } from "../bytes.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { RuleChange } from "./service.ts";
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

/** The body of a record of claims: a JSON array of `{hash, signature, body}`, each body exactly as it was signed. */
export function encodeClaims(claims: readonly CheckedClaim[]): Uint8Array {
  const items = claims.map(
    ({ hash, signature, text }) => `{"hash":"${hash}","signature":"${signature}","body":${text}}`,
  );
  return utf8(`[${items.join(",")}]`);
}

/** The claims in a record of one of {@link CLAIM_RECORD_TYPES}. */
export function decodeClaims(record: LogRecord): HashedClaim[] {
  return decodeJson(record.body);
}

/** What a record changed, for readers of the feed: never gold answers or quotas, and nothing for other areas' records. */
export function describeClaimRecord(record: LogRecord): ClaimChange[] {
  if (CLAIM_RECORD_TYPES.includes(record.type)) {
    return decodeClaims(record).map((claim) => ({ type: claim.body.type, ...claim }));
  }
  if (record.type !== RecordType.trust) return [];
  const { set, remove } = decodeJson<RuleChange>(record.body);
  const changes: ClaimChange[] = set.filter((rule) => rule.type === "pack" || rule.type === "trust");
  for (const name of remove) {
    if (name.type === "pack") changes.push({ type: "pack", name: name.name, agents: null });
    if (name.type === "trust") changes.push({ type: "trust", agent: name.agent, trust: null });
  }
  return changes;
}
