// Assertions and votes live on the shard of their subject. Every shard holds every epoch and every rule of trust.

import { z } from "zod";
import { EbbdbError } from "../base/errors.ts";
import { oneOrMany, readFields } from "../input/fields.ts";
import { type InternalCalls, listing, lookup, read, section, write } from "../operations/operation.ts";
import { mergedByKey, onEveryShard, onHome, onShardOf } from "../operations/shards.ts";
import type { ClaimStoreMethods } from "./claim-store.ts";
import { dispute, lensFields, resolution, resolveQuery } from "./lens-types.ts";
import { addGrades, submitClaims } from "./shard-rules.ts";
import { trustOperations } from "./trust-operations.ts";
import * as types from "./types.ts";

const { claimShapes, hashField, topicFields } = types;
const byHash = z.object({ hash: hashField, ...readFields });

/** A hash does not say which subject its claim has, so every shard is asked. At most one has it. */
const firstFound = <Found>(answers: (Found | null)[]): Found | null => answers.find(Boolean) ?? null;

/** Declares the write of one type of claim. */
function submission<Body extends types.ClaimBody>(type: Body["type"], name: string, scope: "write" | "admin") {
  const claim = claimShapes[type] as unknown as z.ZodType<types.Claim<Body>, types.Claim<Body>>;
  const operation = write({
    summary: `Store signed ${type}s`,
    description: "One claim or an array, all or none. Sending a claim again changes nothing.",
    scope,
    route: {
      at: `POST /v1/${type}s`,
      name,
      body: "claims",
      items: `${type}s`,
      objectAt: type === "assertion" ? ["body", "object"] : undefined,
      status: [[202, "The claims are durable."]],
    },
    input: z.object({ claims: oneOrMany(claim) }),
    args: ["claims"],
    checkedByHand: "claims",
    output: types.claimReceipt,
    // A claim that is already stored is acknowledged with no write, so only a read would notice a closed database.
    readsFirst: true,
    async run({ claims: given }, { claims }) {
      if (Array.isArray(given)) return claims.submit(type, given) as never;
      const { hashes, position } = await claims.submit(type, [given as types.Claim], [""]);
      return { hash: hashes[0] as string, position };
    },
  });
  return { ...operation, outputOfMany: types.claimsReceipt };
}

/** `db.claims`: signed claims, the answers that lenses make of them, and trust. */
export const claimOperations = section("Claims", {
  assert: submission<types.AssertionBody>("assertion", "addAssertions", "write"),
  vote: submission<types.VoteBody>("vote", "addVotes", "write"),
  addEpoch: submission<types.EpochBody>("epoch", "addEpochs", "admin"),
  listAssertions: listing("assertions", types.storedAssertion, {
    summary: "List a subject's assertions",
    description: "Superseded ones too, grouped by predicate and object.",
    route: { at: "GET /v1/assertions" },
    input: { subject: topicFields.subject, predicate: topicFields.predicate.optional() },
    shards: onShardOf(({ subject }) => subject),
  }),
  getAssertion: lookup({
    summary: "Get an assertion and its tally",
    route: { at: "GET /v1/assertions/{hash}" },
    input: byHash,
    args: ["hash", "...options"],
    output: types.storedAssertion,
    missing: ({ hash }) => `assertion ${hash}`,
    shards: onEveryShard(firstFound),
  }),
  listVotes: listing("votes", types.storedVote, {
    summary: "List every vote on an assertion",
    description: "Replaced ones too, by agent and then from oldest to newest.",
    route: { at: "GET /v1/assertions/{hash}/votes" },
    input: { hash: hashField },
    args: ["hash", "...query"],
    async run({ hash, limit, afterKey }, { claims }) {
      const votes = await claims.votes(hash, { limit, afterKey });
      if (votes.entries.length > 0 || afterKey !== undefined || (await claims.getAssertion({ hash }))) return votes;
      throw new EbbdbError("not_found", `there is no assertion ${hash}`);
    },
  }),
  getVote: lookup({
    summary: "Get one vote on an assertion",
    route: { at: "GET /v1/assertions/{hash}/votes/{voteHash}" },
    input: z.object({ hash: hashField, voteHash: hashField, ...readFields }),
    args: ["hash", "voteHash", "...options"],
    output: types.storedVote,
    missing: ({ voteHash }) => `vote ${voteHash} on that assertion`,
    shards: onEveryShard(firstFound),
  }),
  listEpochs: listing("epochs", types.storedEpoch, {
    summary: "List the epochs",
    route: { at: "GET /v1/epochs" },
    shards: onHome,
  }),
  getEpoch: lookup({
    summary: "Get an epoch",
    route: { at: "GET /v1/epochs/{hash}" },
    input: byHash,
    args: ["hash", "...options"],
    output: types.storedEpoch,
    missing: ({ hash }) => `epoch ${hash}`,
    shards: onHome,
  }),
  export: listing(
    "claims",
    z.union([claimShapes.epoch, claimShapes.assertion, claimShapes.vote]) as z.ZodType<types.Claim>,
    {
      summary: "Export every claim as it was signed",
      description: "Epochs, then assertions, then votes. Any database takes them back in any order.",
      route: { at: "GET /v1/claims", name: "exportClaims" },
      shards: mergedByKey,
    },
  ),
  resolve: read({
    summary: "Answer a question through a lens",
    description: "Fails with `not_found` if there is no candidate.",
    route: { at: "GET /v1/resolve" },
    input: resolveQuery,
    output: resolution,
    run: (query, { resolver }) => resolver.resolve(query),
  }),
  resolveAll: listing("resolutions", resolution, {
    summary: "Answer for every subject that has a predicate",
    description: "In byte order, each with its ten best candidates.",
    route: { at: "GET /v1/resolutions" },
    input: lensFields,
    run: (query, { resolver }) => resolver.resolveAll(query),
  }),
  listDisputes: listing("disputes", dispute, {
    summary: "List the most disputed questions",
    description: "By conflict, then by support, highest first.",
    route: { at: "GET /v1/disputes" },
    input: { predicate: topicFields.predicate.optional() },
    shards: mergedByKey,
  }),
  ...trustOperations,
});

/** The claim store's other methods. */
export const claimCalls: InternalCalls<ClaimStoreMethods, typeof claimOperations> = {
  submit: { writes: true, shards: submitClaims },
  // A vote that names the wrong subject lives on that subject's shard.
  votes: { shards: mergedByKey },
  standings: { shards: onShardOf((topic, _limit) => topic.subject) },
  ballot: { shards: onShardOf((topic, _view) => topic.subject) },
  objects: { shards: onShardOf((subject, _hashes) => subject) },
  ballots: { shards: mergedByKey },
  subjects: { shards: mergedByKey },
  revision: { shards: onEveryShard((revisions) => revisions.join()) },
  grades: { shards: onEveryShard(addGrades) },
  ruleVersion: { shards: onHome },
  changeRules: { writes: true, shards: ({ share }, change) => share(change) },
  findRules: { shards: onHome },
  rules: { shards: onHome },
  noteAnswers: {
    shards: ({ ask, nearby, shardOf }, entries) =>
      nearby()?.claims.noteAnswers(entries) ?? ask(shardOf(entries[0]?.subject ?? ""), entries),
  },
};
