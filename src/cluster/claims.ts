import type { ClaimService, Grade, Slice, SliceRequest } from "../claims/service.ts";
import type { Claim, ClaimBody, ClaimsReceipt } from "../claims/types.ts";
import type { Verifier } from "../claims/verifier.ts";
import { checkItems } from "../input/checks.ts";
import { mergeByKey } from "./merge.ts";
import { written, writtenOnAll } from "./position.ts";
import type { Router } from "./router.ts";
import { HOME_SHARD } from "./shard-map.ts";

function subjectOf(claim: Claim): string {
  const subject = (claim?.body as { subject?: unknown } | undefined)?.subject;
  return typeof subject === "string" ? subject : "";
}

function addGrades(parts: Grade[][]): Grade[] {
  const totals = new Map<string, Grade>();
  for (const { agent, right, wrong } of parts.flat()) {
    const before = totals.get(agent);
    totals.set(agent, { agent, right: right + (before?.right ?? 0), wrong: wrong + (before?.wrong ?? 0) });
  }
  return [...totals.values()];
}

/** Claims across shards, routed as `ClaimService` says. `nearby` gives a shard that this node serves, if any. */
export function clusterClaims(
  router: Router,
  verifier: Verifier,
  nearby: () => ClaimService | undefined,
): ClaimService {
  const { claims: home, shard: homeShard } = router.on(HOME_SHARD);
  const every = <Answer>(ask: (claims: ClaimService) => Promise<Answer>) => router.every(({ claims }) => ask(claims));
  const merged = <Item>(slice: SliceRequest, ask: (claims: ClaimService) => Promise<Slice<Item>>) =>
    mergeByKey(every(ask), slice);

  async function submit(
    type: ClaimBody["type"],
    claims: readonly Claim[],
    given?: readonly string[],
  ): Promise<ClaimsReceipt> {
    const fields = given ?? Array.from(checkItems(`${type}s`, claims), (_, index) => `${type}s[${index}]`);
    if (type === "epoch") {
      return written(router, HOME_SHARD, homeShard.share({ type, claims, fields }) as Promise<ClaimsReceipt>);
    }
    const parts = [...router.split(claims, subjectOf)];
    // A shard checks its own part, which is too late for the others.
    if (parts.length > 1) await verifier.verify(type, claims, fields, () => undefined);
    const writes = parts.map(([shard, { items, indexes }]) => {
      const theirFields = indexes.map((index) => fields[index] as string);
      return [shard, router.on(shard).claims.submit(type, items, theirFields)] as const;
    });
    const { results, position } = await writtenOnAll(router, writes);
    const hashes = new Array<string>(claims.length);
    for (const [part, [, { indexes }]] of parts.entries()) {
      for (const [at, index] of indexes.entries()) hashes[index] = results[part]?.hashes[at] as string;
    }
    return { hashes, position, duplicates: results.reduce((sum, { duplicates }) => sum + duplicates, 0) };
  }

  return {
    submit,
    assertion: async (hash) => (await every((claims) => claims.assertion(hash))).find(Boolean) ?? null,
    vote: async (assertion, hash) => (await every((claims) => claims.vote(assertion, hash))).find(Boolean) ?? null,
    epoch: (hash) => home.epoch(hash),
    assertions: (subject, predicate, slice) => router.of(subject).claims.assertions(subject, predicate, slice),
    votes: (assertion, slice) => merged(slice, (claims) => claims.votes(assertion, slice)),
    epochs: (slice) => home.epochs(slice),
    exportClaims: (slice) => merged(slice, (claims) => claims.exportClaims(slice)),
    disputes: (predicate, slice) => merged(slice, (claims) => claims.disputes(predicate, slice)),

    standings: (topic, limit) => router.of(topic.subject).claims.standings(topic, limit),
    ballot: (topic, view) => router.of(topic.subject).claims.ballot(topic, view),
    ballots: (predicate, view, slice) => merged(slice, (claims) => claims.ballots(predicate, view, slice)),
    subjects: (predicate, slice) => merged(slice, (claims) => claims.subjects(predicate, slice)),
    objects: (subject, hashes) => router.of(subject).claims.objects(subject, hashes),
    revision: async (predicate) => (await every((claims) => claims.revision(predicate))).join(),

    grades: async (agents, asOfMs) => addGrades(await every((claims) => claims.grades(agents, asOfMs))),
    ruleVersion: () => home.ruleVersion(),
    changeRules: (change) => written(router, HOME_SHARD, homeShard.share({ type: "rules", change })),
    findRules: (names, asOfMs) => home.findRules(names, asOfMs),
    rules: (type, slice) => home.rules(type, slice),

    noteAnswers: (entries) => (nearby() ?? router.of(entries[0]?.subject ?? "").claims).noteAnswers(entries),
    audit: (filter, slice) => merged(slice, (claims) => claims.audit(filter, slice)),
  };
}
