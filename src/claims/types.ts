/** Any JSON value. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** What every claim's body holds. */
interface SignedBody {
  /** The signer's Ed25519 public key, as 64 lowercase hex digits. */
  agent: string;
  /** RFC 3339 or epoch milliseconds. */
  time: string | number;
  /** Required by a database that has a realm, and refused by any other. */
  realm?: string | undefined;
}

/** Says that the `predicate` of `subject` is `object`. */
export interface AssertionBody extends SignedBody {
  type: "assertion";
  subject: string;
  predicate: string;
  object: Json;
  /** From 0 to 1. Defaults to 1. */
  confidence?: number | undefined;
  source?: string | undefined;
  /** The hash of the epoch that the assertion belongs to. */
  epoch?: string | undefined;
  /** The hash of an assertion, by the same agent and on the same subject, that this one replaces. */
  supersedes?: string | undefined;
}

/** Backs or opposes an assertion. */
export interface VoteBody extends SignedBody {
  type: "vote";
  /** The assertion's subject. */
  subject: string;
  /** The assertion's hash. */
  assertion: string;
  /** From -1 to 1. */
  weight: number;
}

/** Names a period or a frame of reference whose assertions can be retired together. */
export interface EpochBody extends SignedBody {
  type: "epoch";
  name: string;
  /** The hash of the epoch that this one replaces. */
  supersedes?: string | undefined;
}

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

/** A claim as the database holds it. */
export interface StoredClaim<Body extends ClaimBody = ClaimBody> extends HashedClaim<Body> {
  /** When the log took it. This is the time that `asOf` compares with. */
  committed: string;
}

/** An assertion and its tally, in which each agent's latest vote counts. */
export interface StoredAssertion extends StoredClaim<AssertionBody> {
  voteCount: number;
  voteWeight: number;
  /** Its agent has replaced it, or its epoch has been replaced. */
  superseded: boolean;
}

/** A vote, whether or not it counts. */
export interface StoredVote extends StoredClaim<VoteBody> {
  /** It is in the tally: the agent's latest on an assertion that has arrived and has the same subject. */
  counted: boolean;
}

/** An epoch, and whether another has replaced it. */
export interface StoredEpoch extends StoredClaim<EpochBody> {
  superseded: boolean;
}

/** The answer to a write of one claim. */
export interface ClaimReceipt {
  hash: string;
  position: string;
}

/** The answer to a write of an array of claims. */
export interface ClaimsReceipt {
  hashes: string[];
  position: string;
  /** How many of them the database already had. */
  duplicates: number;
}

/** Every lens. */
export const LENSES = ["recency", "consensus", "authority", "learned", "skeptic"] as const;

/** A way to turn conflicting claims into an answer. */
export type Lens = (typeof LENSES)[number];

/** What any read of claims takes. */
export interface ClaimRead {
  /** The position of a write that the answer must include. */
  after?: string | undefined;
}

/** What any listing of claims takes. */
export interface ClaimListing extends ClaimRead {
  limit?: number | undefined;
  /** The `next` of the page before. */
  cursor?: string | undefined;
}

/** A page of items under the name `Name`. `next` is null on the last. */
export type ClaimPage<Name extends string, Item> = Record<Name, Item[]> & { next: string | null };

/** How to resolve. */
export interface LensOptions {
  /** Defaults to `consensus`. */
  lens?: Lens | undefined;
  /** A commit time: claims and trust as the log held them then. */
  asOf?: string | number | Date | undefined;
  /** For `consensus`, `authority` and `skeptic`: a length such as `7d`, in which a stance loses half its weight. */
  halfLife?: string | undefined;
  /** Counts only the agents in this pack. */
  pack?: string | undefined;
  includeSuperseded?: boolean | undefined;
  /** For `learned`: refuses with `unavailable` rather than answer from an earlier fit. */
  fresh?: boolean | undefined;
}

/** One question. */
export interface ResolveQuery extends LensOptions, ClaimRead {
  subject: string;
  predicate: string;
  /** The most candidates to show: 100 by default, and 1,000 for `skeptic`. */
  limit?: number | undefined;
}

/** One question for every subject that has the predicate. */
export interface ResolutionsQuery extends LensOptions, ClaimListing {
  predicate: string;
}

/** The assertions that have one object, shown under their lowest hash. */
export interface Candidate {
  object: Json;
  hash: string;
  /** The sum of the agents' stances, weighted as the lens weighs them. */
  support: number;
  /** Its share of all positive support; for `learned`, its probability. */
  confidence: number;
  /** How many agents have a stance on it. */
  agents: number;
}

/** An answer. `skeptic` picks no winner, so its `object`, `hash` and `confidence` are null. */
export interface Resolution {
  subject: string;
  predicate: string;
  lens: Lens;
  object: Json;
  hash: string | null;
  confidence: number | null;
  /** The normalised entropy of positive support: 0 if one candidate has it all, 1 for an even split. */
  conflict: number;
  /** Best first. */
  candidates: Candidate[];
  /**
   * Only if the objects pass 4 MiB: the candidates that follow, up to `limit` in all. Each one's object is in the
   * assertion with its `hash`.
   */
  omitted?: Omit<Candidate, "object">[];
  /** How many there are, shown or not. */
  candidateCount: number;
  /** Only for `learned`: the votes on this subject are current, but the agents' reliability is from an earlier fit. */
  stale?: boolean;
}

/** A question on which positive support is split. */
export interface Dispute {
  subject: string;
  predicate: string;
  conflict: number;
  /** All positive support. */
  support: number;
  candidateCount: number;
}

/** What to say of an agent. */
export interface AgentQuery extends ClaimRead, Pick<LensOptions, "asOf"> {
  predicate?: string | undefined;
}

/** An agent's standing. */
export interface AgentTrust {
  agent: string;
  /** From 0 to 1: `(right + 1) / (right + wrong + 2)`, unless pinned. */
  trust: number;
  /** An admin has set `trust`, so gold answers do not move it. */
  pinned: boolean;
  /** Its record on the questions that have a gold answer. */
  right: number;
  wrong: number;
  /** If a predicate was asked for: how often the `learned` lens expects the agent to be right on it. */
  reliability?: number;
}

/** A named set of agents. */
export interface Pack {
  name: string;
  agents: string[];
}

/** The known answer to a question. */
export interface GoldAnswer {
  subject: string;
  predicate: string;
  object: Json;
}

/** An agent's own write quota. */
export interface Quota {
  agent: string;
  claimsPerMinute: number;
}

/** One thing that an admin has set. */
export type TrustRule =
  | ({ type: "gold" } & GoldAnswer)
  | ({ type: "pack" } & Pack)
  | ({ type: "quota" } & Quota)
  | { type: "trust"; agent: string; trust: number };

/** One answer that was given. Resolving again with these options and `asOf` shows the claims behind it. */
export interface AuditEntry {
  /** When it was asked for. */
  time: string;
  subject: string;
  predicate: string;
  lens: Lens;
  asOf: string;
  halfLife?: string;
  pack?: string;
  includeSuperseded?: boolean;
  stale?: boolean;
  hash: string | null;
  confidence: number | null;
  /** The ten best. */
  candidates: { hash: string; support: number; agents: number }[];
}
