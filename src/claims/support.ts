import {
  type CandidateRow,
  encodeStance,
  numberKey,
  supportKey,
  TABLE,
  type TallyRow,
  type TotalsRow,
  textKey,
  topicOfKey,
  weightOf,
} from "./layout.ts";
import type { Dispute } from "./lens-types.ts";
import { type Draft, NO_VALUE } from "./tables.ts";
import { conflictOf, entropyTerm, fromUnits, toUnits } from "./units.ts";

/** Comes before `[time][hash]` in a stance's key, so that any vote sorts after the agent's own assertions. */
export const STANCE_KIND = { own: "00", vote: "01" } as const;

/** What a topic with no candidate sums to. */
export const NO_TOTALS: TotalsRow = { candidates: 0, backed: 0, positive: "0", entropyTerms: "0" };

/** A row of `TABLE.ranking`, whose key ends in the candidate's support and hash. */
export interface RankingRow {
  support: string;
  agents: number;
}

const NO_CANDIDATE: CandidateRow = {
  hash: null,
  support: "0",
  agents: 0,
  anchor: null,
  anchorAfter: "",
  soleAuthor: null,
};

/**
 * A candidate's support, as one draft changes it.
 *
 * Every claim that could be an agent's stance is a row under `[candidate][agent]`, and the last row is the stance.
 * Adding and removing rows can be repeated and reordered freely, which lets jobs run in between new votes.
 * Most candidates have one assertion, so the votes on the first, the anchor, are not copied there.
 */
export class Support {
  readonly row: CandidateRow;
  readonly #saved: CandidateRow;
  readonly #draft: Draft;
  readonly #subject: string;
  readonly #topic: string;
  readonly #key: string;
  #units: bigint;

  /** `subject` and `topic` are keys. */
  constructor(draft: Draft, subject: string, topic: string, objectHash: string) {
    this.#draft = draft;
    this.#subject = subject;
    this.#topic = topic;
    this.#key = topic + objectHash;
    this.#saved = draft.json<CandidateRow>(TABLE.candidates, this.#key) ?? NO_CANDIDATE;
    this.row = { ...this.#saved };
    this.#units = BigInt(this.row.support);
  }

  #stance(agent: string): number | undefined {
    const { anchor, anchorAfter } = this.row;
    const copied = this.#draft.last(TABLE.stances, this.#key + agent);
    const anchored =
      anchor !== null && agent > anchorAfter
        ? this.#draft.last(TABLE.votes, anchor + this.#subject + agent)
        : undefined;
    const last = anchored && (!copied || STANCE_KIND.vote + anchored.suffix > copied.suffix) ? anchored : copied;
    return last && weightOf(last.value);
  }

  #replace(before: number | undefined, after: number | undefined): void {
    this.#units += toUnits(after ?? 0) - toUnits(before ?? 0);
    this.row.agents += Number(after !== undefined) - Number(before !== undefined);
  }

  /** Makes a change that may move one agent's stance, and moves the support with it. */
  #moving(agent: string, change: () => void): void {
    const before = this.#stance(agent);
    change();
    this.#replace(before, this.#stance(agent));
  }

  /** Adds a claim to those that could be the agent's stance, or with null removes it. */
  setStance(agent: string, suffix: string, weight: number | null): void {
    const value = weight === null ? null : encodeStance(weight);
    this.#moving(agent, () => this.#draft.setUnder(TABLE.stances, this.#key + agent, suffix, value));
  }

  /** Calls `store`, which must store a vote on the anchor that replaces the agent's vote of weight `before`. */
  voteOnAnchor(agent: string, before: number | undefined, weight: number, store: () => void): void {
    if (this.row.soleAuthor === null || this.row.soleAuthor === agent) {
      this.#moving(agent, store);
      return;
    }
    store();
    this.#replace(before, weight);
  }

  /** Takes in an assertion, without its author's stance. Says whether its earlier votes are counted already. */
  join(hash: string, author: string, tally: TallyRow): boolean {
    const { row } = this;
    if (row.hash !== null) this.#draft.set(TABLE.members, this.#key + (hash < row.hash ? row.hash : hash), NO_VALUE);
    if (row.hash === null || hash < row.hash) row.hash = hash;
    if (row.anchor !== null || row.agents > 0) {
      row.soleAuthor = null;
      return tally.count === 0;
    }
    Object.assign(row, { anchor: hash, anchorAfter: "", soleAuthor: author, agents: tally.count });
    this.#units = BigInt(tally.weight);
    return true;
  }

  /** Lets go of an assertion that is no longer live, after its author's stance. Says whether its votes are out too. */
  leave(hash: string, tally: TallyRow): boolean {
    const { row } = this;
    if (row.soleAuthor !== null) {
      Object.assign(row, NO_CANDIDATE);
      this.#units = 0n;
      return true;
    }
    const isLowest = row.hash === hash;
    if (isLowest) row.hash = this.#draft.first(TABLE.members, this.#key) ?? null;
    if (row.hash !== null) this.#draft.set(TABLE.members, this.#key + (isLowest ? row.hash : hash), null);
    if (row.anchor === hash && tally.count === 0) row.anchor = null;
    return tally.count === 0;
  }

  /** Takes out the vote on a retired anchor of the next agent in order. */
  dropAnchorVote(agent: string): void {
    this.#moving(agent, () => {
      this.row.anchorAfter = agent;
    });
  }

  /** Puts the candidate, its place in the ranking and its part of the topic's totals into the draft. */
  save(totals: Totals): void {
    this.row.support = String(this.#units);
    this.#draft.set(TABLE.candidates, this.#key, this.row);
    if (this.#saved.hash !== null) {
      const units = BigInt(this.#saved.support);
      this.#draft.set(TABLE.ranking, this.#topic + supportKey(units) + this.#saved.hash, null);
      totals.count(units, -1);
    }
    if (this.row.hash !== null) {
      const ranking: RankingRow = { support: this.row.support, agents: this.row.agents };
      this.#draft.set(TABLE.ranking, this.#topic + supportKey(this.#units) + this.row.hash, ranking);
      totals.count(this.#units, 1);
    }
  }
}

/** The conflict on a topic. */
export function conflictOfTotals(totals: TotalsRow): number {
  return conflictOf(totals.backed, BigInt(totals.positive), BigInt(totals.entropyTerms));
}

/** A topic's totals and its place among the disputes, as one draft changes them. */
export class Totals {
  readonly #draft: Draft;
  readonly #topic: string;
  readonly #saved: TotalsRow;
  readonly #row: TotalsRow;

  constructor(draft: Draft, topic: string) {
    this.#draft = draft;
    this.#topic = topic;
    this.#saved = draft.json<TotalsRow>(TABLE.totals, topic) ?? NO_TOTALS;
    this.#row = { ...this.#saved };
  }

  /** Counts a candidate with this support in, or out. */
  count(units: bigint, sign: 1 | -1): void {
    const row = this.#row;
    row.candidates += sign;
    if (units <= 0n) return;
    row.backed += sign;
    row.positive = String(BigInt(row.positive) + BigInt(sign) * units);
    row.entropyTerms = String(BigInt(row.entropyTerms) + BigInt(sign) * entropyTerm(units));
  }

  save(): void {
    const row = this.#row;
    const { subject, predicate } = topicOfKey(this.#topic);
    // Disputes are listed twice: under their predicate, and all together under the empty one.
    const list = (rank: string | undefined, dispute: Dispute | null): void => {
      if (rank === undefined) return;
      for (const name of ["", predicate]) this.#draft.set(TABLE.disputes, textKey(name) + rank + this.#topic, dispute);
    };
    const conflict = conflictOfTotals(row);
    // Kept rather than worked out again, since runtimes may round a logarithm differently.
    row.disputeRank = row.backed < 2 ? undefined : numberKey(-conflict) + supportKey(BigInt(row.positive));
    list(this.#saved.disputeRank, null);
    const support = fromUnits(row.positive);
    list(row.disputeRank, { subject, predicate, conflict, support, candidateCount: row.candidates });
    this.#draft.set(TABLE.totals, this.#topic, row);
  }
}
