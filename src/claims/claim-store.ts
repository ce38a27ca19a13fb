import type { Core } from "../../wasm/core.ts";
import { encodeJson } from "../base/bytes.ts";
import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { EngineContext } from "../engine/projection.ts";
import { RecordType } from "../log/log.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import { Audit } from "./audit.ts";
import type { Ballot, Standings, View } from "./ballot.ts";
import { BallotBox } from "./ballot-box.ts";
import type { Json } from "./checks.ts";
import { Grades } from "./grades.ts";
import { IndexQueue } from "./index-queue.ts";
import { hashObject } from "./indexer.ts";
import { Intake } from "./intake.ts";
import { type Commit, META, TABLE, textKey, topicKey } from "./layout.ts";
import type { AuditEntry, Dispute } from "./lens-types.ts";
import { bySupport, withObjects } from "./lenses.ts";
import { Pacer } from "./pacer.ts";
import { Quotas } from "./quotas.ts";
import { Recount } from "./recount.ts";
import { Rules } from "./rules.ts";
import type { ClaimSettings } from "./settings.ts";
import { Tables } from "./tables.ts";
import type { Grade, RuleChange, RuleName, TrustRule } from "./trust-types.ts";
import type { Claim, ClaimBody, ClaimsReceipt, StoredAssertion, StoredEpoch, StoredVote, Topic } from "./types.ts";

const BY_HASH = { assertion: TABLE.assertions, vote: TABLE.voteHashes, epoch: TABLE.epochs } as const;
/** A slice of ballots ends with the one that takes it past this many stances. */
const SLICE_STANCES = 8192;

/** The figures of one engine's claims. */
export interface ClaimStats {
  /** Claims that are durable but not indexed yet. */
  indexLagClaims: number;
}

/**
 * Claims on one engine. Every read includes all that the engine had applied when it was called. Whatever needs several
 * shards at once, as trust and the `learned` fit do, is left to `Resolver`.
 */
export class ClaimStore {
  readonly #context: EngineContext;
  readonly #core: Core;
  readonly #tables: Tables;
  readonly #box: BallotBox;
  readonly #grades: Grades;
  readonly #indexQueue: IndexQueue;
  readonly #rules: Rules;
  readonly #audit: Audit;
  readonly #intake: Intake;
  /** Shared by all recounts, so that many short ones in a row give way as one long one does. */
  readonly #pacer: Pacer;

  constructor(context: EngineContext, core: Core, settings: ClaimSettings) {
    const tables = new Tables(context.store, context.timeline);
    this.#context = context;
    this.#core = core;
    this.#tables = tables;
    this.#pacer = new Pacer(context.clock, 512);
    this.#box = new BallotBox(tables);
    this.#grades = new Grades(tables, async (topic, asOfMs) =>
      this.#rules.find({ type: "gold", ...topic }, asOfMs) ? this.ballot(topic, { asOfMs }) : undefined,
    );
    this.#indexQueue = new IndexQueue(context, core, tables, (topics) => this.#grades.ballotsChanged(topics));
    this.#rules = new Rules(context.store, tables, (topic) => this.#grades.goldChanged(topic));
    this.#audit = new Audit(context, tables, settings.auditEntries);
    this.#intake = new Intake({
      context,
      core,
      realm: settings.realm,
      quotas: new Quotas(context.clock, (agent) => this.#rules.quotaOf(agent) ?? settings.agentClaimsPerMinute),
      holds: (type, hash) => this.#indexQueue.isQueued(hash) || tables.get(BY_HASH[type], hash) !== undefined,
      readBatch: (work) => tables.readBatch(work),
    });
    for (const projection of [this.#indexQueue, this.#rules, this.#audit]) context.register(projection);
  }

  /** The figures of this engine's claims. */
  stats(): ClaimStats {
    return { indexLagClaims: this.#indexQueue.queuedClaims };
  }

  /** Checks, verifies and stores claims of one type, all or none. `fields` names each in errors, as `votes[0]` does. */
  submit(type: ClaimBody["type"], claims: readonly Claim[], fields?: readonly string[]): Promise<ClaimsReceipt> {
    return this.#intake.submit(type, claims, fields);
  }

  getAssertion({ hash }: { hash: string }): Promise<StoredAssertion | null> {
    return this.#indexQueue.read(() => this.#box.assertion(hash));
  }

  getVote({ hash, voteHash }: { hash: string; voteHash: string }): Promise<StoredVote | null> {
    return this.#indexQueue.read(() => this.#box.vote(hash, voteHash));
  }

  getEpoch({ hash }: { hash: string }): Promise<StoredEpoch | null> {
    return this.#indexQueue.read(() => this.#box.epoch(hash));
  }

  listAssertions(query: { subject: string; predicate?: string } & SliceRequest): Promise<Slice<StoredAssertion>> {
    return this.#indexQueue.read(() => this.#box.assertions(query.subject, query.predicate ?? null, query));
  }

  votes(assertion: string, slice: SliceRequest): Promise<Slice<StoredVote>> {
    return this.#indexQueue.read(() => this.#box.votes(assertion, slice));
  }

  listEpochs(slice: SliceRequest): Promise<Slice<StoredEpoch>> {
    return this.#indexQueue.read(() => this.#box.epochs(slice));
  }

  export(slice: SliceRequest): Promise<Slice<Claim>> {
    return this.#indexQueue.read(() => this.#box.exportClaims(slice));
  }

  /** The subjects that have a predicate, in byte order. */
  subjects(predicate: string, slice: SliceRequest): Promise<Slice<string>> {
    return this.#indexQueue.read(() => this.#box.subjects(predicate, slice));
  }

  async listDisputes(query: Partial<Topic> & SliceRequest): Promise<Slice<Dispute>> {
    const [indexQueue, predicate = null] = [this.#indexQueue, query.predicate];
    for (;;) {
      const found = await indexQueue.read(() => indexQueue.isSettled() && this.#box.disputes(predicate, query));
      if (found) return found;
      await indexQueue.settle();
    }
  }

  get #newestMs(): number {
    return Math.max(this.#tables.timeOf(this.#indexQueue.newest), this.#tables.timeOf(this.#rules.newest));
  }

  /** Takes the same time however many votes there are. */
  standings(topic: Topic, limit: number): Promise<Standings> {
    return this.#indexQueue.read(() =>
      this.#indexQueue.isSettled(topicKey(topic))
        ? { ...this.#box.standings(topic, limit), asOfMs: this.#newestMs }
        : this.#recountStandings(topic, limit),
    );
  }

  async #recountStandings(topic: Topic, limit: number): Promise<Standings> {
    const ballot = await this.#counter({})(topic);
    const { placed, conflict } = bySupport(ballot.candidates);
    const shown = placed.slice(0, limit);
    const objects = this.#box.objects(shown.map(({ hash }) => hash));
    return { ...withObjects(shown, objects), candidateCount: placed.length, conflict, asOfMs: ballot.asOfMs };
  }

  /** Gives ballots as they are at this moment. */
  #counter(view: View): (topic: Topic) => Promise<Ballot> {
    const recount = new Recount(this.#tables, this.#pacer, this.#indexQueue.newest.seqno, view);
    const asOfMs = Math.min(view.asOfMs ?? Infinity, this.#newestMs);
    return async (topic) => {
      const rule = this.#rules.find({ type: "gold", ...topic }, view.asOfMs);
      const gold = rule === undefined ? null : hashObject(this.#core, rule.object);
      return { subject: topic.subject, candidates: await recount.candidates(topic), gold, asOfMs };
    };
  }

  /** Recounts a topic from its claims, so its size follows the number of agents. */
  ballot(topic: Topic, view: View): Promise<Ballot> {
    return this.#indexQueue.read(() => this.#counter(view)(topic));
  }

  /** The ballots of a predicate, by subject in byte order. Some may have no candidate. */
  ballots(predicate: string, view: View, slice: SliceRequest): Promise<Slice<Ballot>> {
    return this.#indexQueue.read(async () => {
      const ballotOf = this.#counter(view);
      const subjects = this.#box.subjects(predicate, slice);
      const entries: Slice<Ballot>["entries"] = [];
      let stances = 0;
      for (const { key, item: subject } of subjects.entries) {
        if (stances > SLICE_STANCES) return { entries, more: true };
        const item = await ballotOf({ subject, predicate });
        entries.push({ key, item });
        for (const candidate of item.candidates) stances += candidate.stances.length;
      }
      return { entries, more: subjects.more };
    });
  }

  /** The objects of assertions that a ballot named, as far as they fit a page. The subject only finds the shard. */
  async objects(_subject: string, hashes: readonly string[]): Promise<Json[]> {
    return this.#box.objects(hashes);
  }

  /** Text that changes whenever a ballot of the predicate may have. */
  revision(predicate: string): Promise<string> {
    return this.#indexQueue.read(() => {
      const claims = this.#tables.json<Commit>(TABLE.revisions, textKey(predicate));
      const epochs = this.#tables.json<Commit>(TABLE.meta, META.lastEpochChange);
      return String(Math.max(claims?.seqno ?? 0, epochs?.seqno ?? 0, this.#rules.newest.seqno));
    });
  }

  /** The records of these agents, or of all. Those with none are left out. */
  grades(agents: readonly string[] | null, asOfMs?: number): Promise<Grade[]> {
    return this.#indexQueue.read(() =>
      this.#grades.of(agents, asOfMs !== undefined && asOfMs < this.#newestMs ? asOfMs : undefined),
    );
  }

  /** The highest version of any change of rules. */
  async ruleVersion(): Promise<number> {
    return this.#rules.newest.version;
  }

  async changeRules(change: RuleChange): Promise<{ position: string }> {
    const body = encodeJson(change);
    if (body.length > 2 * LIMITS.bodyBytes) throw invalid("rules", "are larger than 8 MiB; split them", "too_large");
    const { position } = await this.#context.write(RecordType.trust, body, { level: "immediate" });
    return { position };
  }

  /** Those of the named rules that are set. */
  async findRules(names: readonly RuleName[], asOfMs?: number): Promise<TrustRule[]> {
    return names.flatMap((name) => this.#rules.find(name, asOfMs) ?? []);
  }

  async rules(type: TrustRule["type"] | null, slice: SliceRequest): Promise<Slice<TrustRule>> {
    return this.#rules.list(type, slice);
  }

  /** Adds answers to the audit trail, outside the log. */
  async noteAnswers(entries: readonly AuditEntry[]): Promise<void> {
    this.#audit.note(entries);
  }

  listAudit(query: Partial<Topic> & SliceRequest): Promise<Slice<AuditEntry>> {
    return this.#audit.list(query);
  }
}

/** The claim store's methods, on one engine or routed across shards. */
export type ClaimStoreMethods = Omit<ClaimStore, "stats">;
