import type {
  AuditEntry,
  Claim,
  ClaimBody,
  ClaimsReceipt,
  Dispute,
  Json,
  Resolution,
  StoredAssertion,
  StoredEpoch,
  StoredVote,
  TrustRule,
} from "./types.ts";

/** Which part of a listing to read. */
export interface SliceRequest {
  /** Starts just past the entry with this key. */
  afterKey?: string | undefined;
  limit: number;
}

/**
 * Part of a listing, in order of `key`, which is hex and means the same on every shard.
 *
 * To merge the slices of several shards: sort their entries by key, keep one of each key, drop those past the lowest
 * last key of any slice that has `more`, and keep the first `limit`. A slice that has `more` is never empty.
 */
export interface Slice<Item> {
  entries: { key: string; item: Item }[];
  more: boolean;
}

/** A question: one predicate of one subject. */
export interface Topic {
  subject: string;
  predicate: string;
}

/** Which claims count. */
export interface View {
  /** Only claims committed by then, in epoch milliseconds. */
  asOfMs?: number | undefined;
  includeSuperseded?: boolean | undefined;
  /** Only the stances of these agents, and only the candidates on which one of them has a stance. */
  agents?: readonly string[] | undefined;
}

/** An agent's stance on a candidate, and the signed time of the claim that it comes from. */
export type Stance = [agent: string, value: number, timeMs: number];

/** A candidate with every stance on it. */
export interface BallotCandidate {
  /** The BLAKE3 of the object's canonical form. */
  objectHash: string;
  /** The lowest hash among its assertions. */
  hash: string;
  /** Its newest assertion by an agent in view, if there is one. */
  newest: { hash: string; timeMs: number } | null;
  /** In order of agent. */
  stances: Stance[];
}

/** All that the lenses need to know of a topic. */
export interface Ballot {
  subject: string;
  /** In order of `objectHash`. */
  candidates: BallotCandidate[];
  /** The `objectHash` of the gold answer. It must not reach a caller. */
  gold: string | null;
  /** The commit time that the ballot is complete up to. */
  asOfMs: number;
}

/** A topic's candidates by plain support, best first. */
export interface Standings extends Pick<Resolution, "candidates" | "omitted"> {
  candidateCount: number;
  conflict: number;
  /** The commit time that the standings are complete up to. */
  asOfMs: number;
}

/** An agent's record on gold answers. */
export interface Grade {
  agent: string;
  right: number;
  wrong: number;
}

/** What names a rule: setting another with the same name replaces it. */
export type RuleName =
  ({ type: "gold" } & Topic) | { type: "pack"; name: string } | { type: "quota" | "trust"; agent: string };

/** Rules to set and to remove, all or none. */
export interface RuleChange {
  /** Of two changes to one rule the higher version holds, so shards agree in whatever order changes reach them. */
  version: number;
  set: TrustRule[];
  remove: RuleName[];
}

/**
 * Claims on one engine or across shards. Arguments and answers are plain data, and each method says how a cluster
 * routes it. Only `submit` checks its input. Every read includes all that its engine had applied when it was called.
 *
 * Whatever needs several shards at once (trust, the `learned` fit) is computed above this interface, by `Resolver`.
 */
export interface ClaimService {
  /**
   * Checks, verifies and stores claims of one type, all or none. A fault is reported under `fields[i]`, which defaults
   * to `votes[i]` and the like.
   *
   * Routing: assertions and votes to the shard of `body.subject`, each with its field name; one whose subject is no
   * string to any shard, which refuses it. Epochs to every shard. Sending again is always safe.
   */
  submit(type: ClaimBody["type"], claims: readonly Claim[], fields?: readonly string[]): Promise<ClaimsReceipt>;

  /** Routing: every shard; at most one has it. */
  assertion(hash: string): Promise<StoredAssertion | null>;
  /** Routing: every shard; at most one has it. */
  vote(assertion: string, hash: string): Promise<StoredVote | null>;
  /** Routing: any one shard. */
  epoch(hash: string): Promise<StoredEpoch | null>;
  /** Routing: the shard of `subject`. */
  assertions(subject: string, predicate: string | null, slice: SliceRequest): Promise<Slice<StoredAssertion>>;
  /** Routing: every shard, merged, since a vote that names the wrong subject lives on that subject's shard. */
  votes(assertion: string, slice: SliceRequest): Promise<Slice<StoredVote>>;
  /** Routing: any one shard. */
  epochs(slice: SliceRequest): Promise<Slice<StoredEpoch>>;
  /** Every epoch, then every assertion, then every vote. Routing: every shard, merged. */
  exportClaims(slice: SliceRequest): Promise<Slice<Claim>>;
  /** Most disputed first. Routing: every shard, merged. */
  disputes(predicate: string | null, slice: SliceRequest): Promise<Slice<Dispute>>;

  /** Takes the same time however many votes there are. Routing: the shard of the subject. */
  standings(topic: Topic, limit: number): Promise<Standings>;
  /** Recounts a topic from its claims, so its size follows the number of agents. Routing: the shard of the subject. */
  ballot(topic: Topic, view: View): Promise<Ballot>;
  /** The ballots of a predicate, by subject in byte order; some may have no candidate. Routing: every shard, merged. */
  ballots(predicate: string, view: View, slice: SliceRequest): Promise<Slice<Ballot>>;
  /** The subjects that have a predicate, in byte order. Routing: every shard, merged. */
  subjects(predicate: string, slice: SliceRequest): Promise<Slice<string>>;
  /** The objects of assertions that a ballot named, as far as they fit a page. Routing: the shard of `subject`. */
  objects(subject: string, hashes: readonly string[]): Promise<Json[]>;
  /** Text that changes whenever a ballot of the predicate may have. Routing: every shard, joined in shard order. */
  revision(predicate: string): Promise<string>;

  /** The records of these agents, or of all; those with none are left out. Routing: every shard, added up by agent. */
  grades(agents: readonly string[] | null, asOfMs?: number): Promise<Grade[]>;
  /** The highest version of any change of rules. Routing: every shard; the highest. */
  ruleVersion(): Promise<number>;
  /** Routing: every shard. Sending again is always safe. */
  changeRules(change: RuleChange): Promise<{ position: string }>;
  /** Those of the named rules that are set. Routing: any one shard. */
  findRules(names: readonly RuleName[], asOfMs?: number): Promise<TrustRule[]>;
  /** The rules of one type, or all. Routing: any one shard. */
  rules(type: TrustRule["type"] | null, slice: SliceRequest): Promise<Slice<TrustRule>>;

  /** Adds answers to the audit trail, outside the log. Routing: any one shard, best one in this process. */
  noteAnswers(entries: readonly AuditEntry[]): Promise<void>;
  /** Newest first. Routing: every shard, merged. */
  audit(filter: Partial<Topic>, slice: SliceRequest): Promise<Slice<AuditEntry>>;
}
