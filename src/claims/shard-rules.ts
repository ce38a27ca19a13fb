import { checkItems } from "../input/checks.ts";
import { type Shards, splitByShard } from "../operations/shards.ts";
import type { Grade } from "./trust-types.ts";
import type { Claim, ClaimBody, ClaimsReceipt } from "./types.ts";

type Submission = [type: ClaimBody["type"], claims: readonly Claim[], fields?: readonly string[] | undefined];

/** A claim whose subject is not text goes to some shard, which refuses it. */
function subjectOf(claim: Claim): string {
  const subject = (claim?.body as { subject?: unknown } | undefined)?.subject;
  return typeof subject === "string" ? subject : "";
}

/** Sends assertions and votes to the shards of their subjects, and epochs to every shard. */
export async function submitClaims(
  shards: Shards<Submission, ClaimsReceipt>,
  ...[type, claims, given]: Submission
): Promise<ClaimsReceipt> {
  const fields = given ?? Array.from(checkItems(`${type}s`, claims), (_, index) => `${type}s[${index}]`);
  if (type === "epoch") return shards.share(type, claims, fields);
  const parts = [...splitByShard(shards, claims, subjectOf)];
  // A shard checks only its own part, by which time the others may have stored theirs.
  if (parts.length > 1) await shards.checks.claims.verify(type, claims, fields, () => undefined);
  const writes = parts.map(([shard, { items, indexes }]) => {
    const theirFields = indexes.map((index) => fields[index] as string);
    return shards.ask(shard, type, items, theirFields);
  });
  const { results, position } = await shards.joinWrites(writes);
  const hashes = new Array<string>(claims.length);
  for (const [part, [, { indexes }]] of parts.entries()) {
    for (const [at, index] of indexes.entries()) hashes[index] = results[part]?.hashes[at] as string;
  }
  return { hashes, position, duplicates: results.reduce((sum, { duplicates }) => sum + duplicates, 0) };
}

/** Adds up each agent's record over all shards. */
export function addGrades(parts: Grade[][]): Grade[] {
  const totals = new Map<string, Grade>();
  for (const { agent, right, wrong } of parts.flat()) {
    const before = totals.get(agent);
    totals.set(agent, { agent, right: right + (before?.right ?? 0), wrong: wrong + (before?.wrong ?? 0) });
  }
  return [...totals.values()];
}
