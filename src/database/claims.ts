import { z } from "zod";
import { systemClock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkFields, checkHex, checkRule, checkText, checkTopic, TEXT_BYTES } from "../claims/checks.ts";
import { Resolver } from "../claims/resolver.ts";
import type { ClaimService, RuleName, Slice, SliceRequest, Topic } from "../claims/service.ts";
import { rankAgents } from "../claims/trust.ts";
import type * as T from "../claims/types.ts";
import { checkItems, checkLimit, checkName } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { fitPage } from "../operations/page-budget.ts";
import type { WriteResult } from "../signals/types.ts";
import type { Backend } from "./backend.ts";

const PAGE_ITEMS = 100;
const PAGE_FIELDS = ["limit", "cursor", "after"];
const LENS_FIELDS = ["predicate", "lens", "asOf", "halfLife", "pack", "includeSuperseded", "fresh", "after"];
const keyCursor = z.tuple([z.string(), z.string().regex(/^(?:[0-9a-f]{2})*$/)]);
const agentCursor = z.tuple([z.number(), z.string()]);

function optionalText(field: "subject" | "predicate", value: unknown): string | undefined {
  return value === undefined ? undefined : checkText(field, value, TEXT_BYTES[field]);
}

/** Signed claims, the answers that lenses make of them, and trust. Each `get…` gives undefined if there is none. */
export class Claims {
  readonly #backend: Backend;
  readonly #service: ClaimService;
  readonly #resolver: Resolver;
  #ruleVersion = 0;

  constructor(backend: Backend) {
    this.#backend = backend;
    this.#service = backend.claims;
    this.#resolver = new Resolver(backend.claims, () => backend.now(), backend.clock ?? systemClock);
  }

  /** Stores one assertion or many, all or none, and resolves once they are durable. Sending one again changes nothing. */
  assert(claim: T.Claim<T.AssertionBody>): Promise<T.ClaimReceipt>;
  assert(claims: readonly T.Claim<T.AssertionBody>[]): Promise<T.ClaimsReceipt>;
  assert(claims: T.Claim | readonly T.Claim[]): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#submit("assertion", claims);
  }

  /** Stores votes, as `assert` does assertions. A vote may come before its assertion. */
  vote(claim: T.Claim<T.VoteBody>): Promise<T.ClaimReceipt>;
  vote(claims: readonly T.Claim<T.VoteBody>[]): Promise<T.ClaimsReceipt>;
  vote(claims: T.Claim | readonly T.Claim[]): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#submit("vote", claims);
  }

  /** Stores epochs, as `assert` does assertions. */
  addEpoch(claim: T.Claim<T.EpochBody>): Promise<T.ClaimReceipt>;
  addEpoch(claims: readonly T.Claim<T.EpochBody>[]): Promise<T.ClaimsReceipt>;
  addEpoch(claims: T.Claim | readonly T.Claim[]): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#submit("epoch", claims);
  }

  /**
   * Answers one question through a lens. Throws `not_found` if there is no candidate.
   *
   * @example await db.claims.resolve({ subject: "pluto", predicate: "class", lens: "authority" });
   */
  async resolve(query: T.ResolveQuery): Promise<T.Resolution> {
    const topic = checkTopic(checkFields("", query, [...LENS_FIELDS, "subject", "limit"]));
    const limit = checkLimit(query.limit, query.lens === "skeptic" ? LIMITS.pageItems : PAGE_ITEMS);
    await this.#backend.beforeRead(query.after);
    return this.#resolver.resolve(topic, query, limit);
  }

  /** Answers for each subject that has the predicate, in byte order, with its ten best candidates. */
  async resolveAll(query: T.ResolutionsQuery): Promise<T.ClaimPage<"resolutions", T.Resolution>> {
    const predicate = checkText("predicate", query?.predicate, TEXT_BYTES.predicate);
    return this.#page("resolutions", query, LENS_FIELDS, (slice) => this.#resolver.resolveAll(predicate, query, slice));
  }

  /** An assertion and its tally. */
  async getAssertion(hash: string, options: T.ClaimRead = {}): Promise<T.StoredAssertion | undefined> {
    await this.#backend.beforeRead(options.after);
    return (await this.#service.assertion(checkHex("hash", hash))) ?? undefined;
  }

  /** A subject's assertions, superseded ones too, grouped by predicate and object. */
  async listAssertions(
    query: { subject: string; predicate?: string | undefined } & T.ClaimListing,
  ): Promise<T.ClaimPage<"assertions", T.StoredAssertion>> {
    const subject = checkText("subject", query?.subject, TEXT_BYTES.subject);
    const predicate = optionalText("predicate", query.predicate) ?? null;
    return this.#page("assertions", query, ["subject", "predicate"], (slice) =>
      this.#service.assertions(subject, predicate, slice),
    );
  }

  /** One vote on an assertion. */
  async getVote(assertion: string, hash: string, options: T.ClaimRead = {}): Promise<T.StoredVote | undefined> {
    await this.#backend.beforeRead(options.after);
    const vote = await this.#service.vote(checkHex("hash", assertion), checkHex("voteHash", hash));
    return vote ?? undefined;
  }

  /** Every vote on an assertion, replaced ones too, by agent and then from oldest to newest. */
  async listVotes(assertion: string, query: T.ClaimListing = {}): Promise<T.ClaimPage<"votes", T.StoredVote>> {
    checkHex("hash", assertion);
    const page = await this.#page("votes", query, [], (slice) => this.#service.votes(assertion, slice));
    if (page.votes.length > 0 || query.cursor !== undefined || (await this.#service.assertion(assertion))) return page;
    throw new EbbdbError("not_found", `there is no assertion ${assertion}`);
  }

  /** One epoch. */
  async getEpoch(hash: string, options: T.ClaimRead = {}): Promise<T.StoredEpoch | undefined> {
    await this.#backend.beforeRead(options.after);
    return (await this.#service.epoch(checkHex("hash", hash))) ?? undefined;
  }

  /** Every epoch, by hash. */
  listEpochs(query: T.ClaimListing = {}): Promise<T.ClaimPage<"epochs", T.StoredEpoch>> {
    return this.#page("epochs", query, [], (slice) => this.#service.epochs(slice));
  }

  /** The questions on which support is split: by conflict, then by support, highest first. */
  async listDisputes(
    query: { predicate?: string | undefined } & T.ClaimListing = {},
  ): Promise<T.ClaimPage<"disputes", T.Dispute>> {
    const predicate = optionalText("predicate", query.predicate) ?? null;
    return this.#page("disputes", query, ["predicate"], (slice) => this.#service.disputes(predicate, slice));
  }

  /** The latest answers that were given, newest first. */
  async listAudit(query: Partial<Topic> & T.ClaimListing = {}): Promise<T.ClaimPage<"entries", T.AuditEntry>> {
    const filter = {
      subject: optionalText("subject", query.subject),
      predicate: optionalText("predicate", query.predicate),
    };
    return this.#page("entries", query, ["subject", "predicate"], (slice) => this.#service.audit(filter, slice));
  }

  /** Every claim as it was signed: epochs, then assertions, then votes. Any database takes them back in any order. */
  export(query: T.ClaimListing = {}): Promise<T.ClaimPage<"claims", T.Claim>> {
    return this.#page("claims", query, [], (slice) => this.#service.exportClaims(slice));
  }

  /** An agent's trust. Every key has one. With a `predicate`, also what the `learned` lens makes of the agent. */
  async getAgent(agent: string, query: T.AgentQuery = {}): Promise<T.AgentTrust> {
    checkFields("", query, ["predicate", "asOf", "after"]);
    const asOfMs = query.asOf === undefined ? undefined : checkTime("asOf", query.asOf);
    await this.#backend.beforeRead(query.after);
    return this.#resolver.agent(checkHex("agent", agent), optionalText("predicate", query.predicate), asOfMs);
  }

  /** The agents that have answered a gold question or are pinned, most trusted first. */
  async listAgents(query: T.ClaimListing = {}): Promise<T.ClaimPage<"agents", T.AgentTrust>> {
    const limit = checkLimit(checkFields("", query, PAGE_FIELDS).limit, PAGE_ITEMS);
    const [trust, agent] = query.cursor === undefined ? [Infinity, ""] : decodeCursor(agentCursor, query.cursor);
    await this.#backend.beforeRead(query.after);
    const rest = (await rankAgents(this.#service)).filter(
      (one) => one.trust < trust || (one.trust === trust && one.agent > agent),
    );
    const last = rest.length > limit ? rest[limit - 1] : undefined;
    return { agents: rest.slice(0, limit), next: last ? encodeCursor([last.trust, last.agent]) : null };
  }

  /** Fixes an agent's trust, from 0 to 1, whatever its record. */
  async setTrust(agent: string, trust: number): Promise<WriteResult> {
    return this.#change([checkRule("", { type: "trust", agent, trust })]);
  }

  /** Lets an agent's record decide its trust again. */
  async deleteTrust(agent: string): Promise<WriteResult> {
    return this.#change([], [{ type: "trust", agent: checkHex("agent", agent) }]);
  }

  /** Makes or replaces a pack of up to 10,000 agents. */
  async setPack(name: string, agents: readonly string[]): Promise<WriteResult> {
    return this.#change([checkRule("", { type: "pack", name, agents })]);
  }

  /** One pack. */
  async getPack(name: string, options: T.ClaimRead = {}): Promise<T.Pack | undefined> {
    await this.#backend.beforeRead(options.after);
    const [rule] = await this.#service.findRules([{ type: "pack", name: checkName("name", name) }]);
    return rule?.type === "pack" ? { name, agents: rule.agents } : undefined;
  }

  /** Every pack. */
  listPacks(query: T.ClaimListing = {}): Promise<T.ClaimPage<"packs", T.Pack>> {
    return this.#rules("packs", "pack", query);
  }

  /** Removes a pack, if there is one. */
  async deletePack(name: string): Promise<WriteResult> {
    return this.#change([], [{ type: "pack", name: checkName("name", name) }]);
  }

  /** Sets the known answers to some questions. They move the trust of all who have answered, or later do. */
  async setGold(answers: T.GoldAnswer | readonly T.GoldAnswer[]): Promise<WriteResult> {
    const check = (at: string, answer: unknown): T.TrustRule =>
      checkRule(at, { ...checkFields(at, answer, ["subject", "predicate", "object"]), type: "gold" });
    if (!Array.isArray(answers)) return this.#change([check("", answers)]);
    return this.#change(Array.from(checkItems("gold", answers), (answer, index) => check(`gold[${index}].`, answer)));
  }

  /** Every gold answer. */
  listGold(query: T.ClaimListing = {}): Promise<T.ClaimPage<"gold", T.GoldAnswer>> {
    return this.#rules("gold", "gold", query);
  }

  /** Removes a gold answer, and with it what it did to trust. */
  async deleteGold(question: Topic): Promise<WriteResult> {
    return this.#change([], [{ type: "gold", ...checkTopic(question) }]);
  }

  /** Gives an agent a write quota of its own. 0 shuts it out. */
  async setQuota(agent: string, claimsPerMinute: number): Promise<WriteResult> {
    return this.#change([checkRule("", { type: "quota", agent, claimsPerMinute })]);
  }

  /** The agents that have a quota of their own. */
  listQuotas(query: T.ClaimListing = {}): Promise<T.ClaimPage<"quotas", T.Quota>> {
    return this.#rules("quotas", "quota", query);
  }

  /** Puts an agent back on the `agentClaimsPerMinute` setting. */
  async deleteQuota(agent: string): Promise<WriteResult> {
    return this.#change([], [{ type: "quota", agent: checkHex("agent", agent) }]);
  }

  /** Every gold answer, pack, quota and pinned trust. */
  exportTrust(query: T.ClaimListing = {}): Promise<T.ClaimPage<"rules", T.TrustRule>> {
    return this.#page("rules", query, [], (slice) => this.#service.rules(null, slice));
  }

  /** Sets the rules that `exportTrust` gave, all or none. */
  async importTrust(rules: readonly T.TrustRule[]): Promise<WriteResult> {
    return this.#change(Array.from(checkItems("rules", rules), (rule, index) => checkRule(`rules[${index}].`, rule)));
  }

  async #submit(
    type: T.ClaimBody["type"],
    claims: T.Claim | readonly T.Claim[],
  ): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    // A claim that is here already is acknowledged with no write, which would otherwise be what notices a close.
    await this.#backend.beforeRead(undefined);
    if (Array.isArray(claims)) return this.#service.submit(type, claims);
    const { hashes, position } = await this.#service.submit(type, [claims as T.Claim], [""]);
    return { hash: hashes[0] as string, position };
  }

  async #change(set: T.TrustRule[], remove: RuleName[] = []): Promise<WriteResult> {
    await this.#backend.beforeRead(undefined);
    const stored = await this.#service.ruleVersion();
    this.#ruleVersion = Math.max(this.#ruleVersion, stored) + 1;
    return this.#service.changeRules({ version: this.#ruleVersion, set, remove });
  }

  #rules<Name extends string, Item>(
    name: Name,
    type: T.TrustRule["type"],
    query: T.ClaimListing,
  ): Promise<T.ClaimPage<Name, Item>> {
    return this.#page(name, query, [], async (request) => {
      const { entries, more } = await this.#service.rules(type, request);
      return { entries: entries.map(({ key, item: { type: _, ...item } }) => ({ key, item: item as Item })), more };
    });
  }

  async #page<Name extends string, Item>(
    name: Name,
    query: T.ClaimListing,
    otherFields: readonly string[],
    read: (request: SliceRequest) => Promise<Slice<Item | undefined>>,
  ): Promise<T.ClaimPage<Name, Item>> {
    const limit = checkLimit(checkFields("", query, [...otherFields, ...PAGE_FIELDS]).limit, PAGE_ITEMS);
    const ownCursor = keyCursor.refine(([listing]) => listing === name);
    const afterKey = query.cursor === undefined ? undefined : decodeCursor(ownCursor, query.cursor)[1];
    await this.#backend.beforeRead(query.after);
    const { entries, more } = await read({ afterKey, limit });
    // A slice is bounded by its stored bytes, and a cluster merges one from each shard.
    const items = fitPage(entries, ({ item }) => item);
    const next = more || items.length < entries.length ? encodeCursor([name, entries[items.length - 1]?.key]) : null;
    return { [name]: items.filter((item) => item !== undefined), next } as T.ClaimPage<Name, Item>;
  }
}
