import { decodeJson } from "../base/bytes.ts";
import type { BallotCandidate, Stance, View } from "./ballot.ts";
import {
  type Commit,
  commitOfVote,
  HASH_DIGITS,
  type ListingRow,
  numberKey,
  numberOfKey,
  TABLE,
  textKey,
  weightOf,
} from "./layout.ts";
import type { Pacer } from "./pacer.ts";
import { STANCE_KIND } from "./support.ts";
import type { Tables } from "./tables.ts";
import type { Topic } from "./types.ts";

const PAGE_ROWS = 512;

interface Counting {
  hash: string;
  newest: BallotCandidate["newest"];
  /** For each agent, the claim that is its stance so far, and `[kind][time][hash]`, by which a later one beats it. */
  stances: Map<string, { order: string; stance: Stance }>;
}

/**
 * Works ballots out from the claims themselves, as the log held them up to one record. Those rows are only ever
 * added to and each carries its commit, so a recount may pause for other requests and still see one moment.
 */
export class Recount {
  readonly #tables: Tables;
  readonly #pacer: Pacer;
  readonly #seqno: number;
  readonly #view: View;
  readonly #agents: ReadonlySet<string> | undefined;

  constructor(tables: Tables, pacer: Pacer, seqno: number, view: View) {
    this.#tables = tables;
    this.#pacer = pacer;
    this.#seqno = seqno;
    this.#view = view;
    this.#agents = view.agents && new Set(view.agents);
  }

  #sees(commit: Commit | undefined): boolean {
    if (commit === undefined || commit.seqno > this.#seqno) return false;
    return this.#view.asOfMs === undefined || this.#tables.timeOf(commit) <= this.#view.asOfMs;
  }

  #counts(row: ListingRow): boolean {
    if (!this.#sees(row)) return false;
    if (this.#view.includeSuperseded) return true;
    if (this.#sees(row.replaced)) return false;
    return row.epoch === undefined || !this.#sees(this.#tables.json<Commit>(TABLE.epochSupersessions, row.epoch));
  }

  #offer(candidate: Counting, agent: string, value: number, kind: string, timeAndHash: string): void {
    const order = kind + timeAndHash;
    if (order <= (candidate.stances.get(agent)?.order ?? "")) return;
    candidate.stances.set(agent, { order, stance: [agent, value, numberOfKey(timeAndHash)] });
  }

  async #countVotes(candidate: Counting, prefix: string): Promise<void> {
    for (const page of this.#tables.pages(TABLE.votes, prefix, PAGE_ROWS)) {
      for (const { suffix, value } of page) {
        const agent = suffix.slice(0, HASH_DIGITS);
        if (this.#agents?.has(agent) === false || !this.#sees(commitOfVote(value))) continue;
        this.#offer(candidate, agent, weightOf(value), STANCE_KIND.vote, suffix.slice(HASH_DIGITS));
      }
      if (this.#pacer.spent(page.length)) await this.#pacer.rest();
    }
  }

  /** A topic's candidates, each with every stance on it. */
  async candidates(topic: Topic): Promise<BallotCandidate[]> {
    const subject = textKey(topic.subject);
    const counted = new Map<string, Counting>();
    for (const page of this.#tables.pages(TABLE.listing, subject + textKey(topic.predicate), PAGE_ROWS)) {
      for (const { suffix, value } of page) {
        if (this.#pacer.spent(3)) await this.#pacer.rest();
        const row = decodeJson<ListingRow>(value);
        if (!this.#counts(row)) continue;
        const [objectHash, hash] = [suffix.slice(0, HASH_DIGITS), suffix.slice(HASH_DIGITS)];
        // Rows come in order of hash, so the first is the lowest, and it keeps a tie for newest.
        const candidate = counted.get(objectHash) ?? { hash, newest: null, stances: new Map() };
        counted.set(objectHash, candidate);
        if (this.#agents?.has(row.agent) !== false) {
          if (row.timeMs > (candidate.newest?.timeMs ?? -Infinity)) candidate.newest = { hash, timeMs: row.timeMs };
          this.#offer(candidate, row.agent, row.confidence, STANCE_KIND.own, numberKey(row.timeMs) + hash);
        }
        await this.#countVotes(candidate, hash + subject);
      }
    }
    return [...counted]
      .filter(([, { stances }]) => stances.size > 0)
      .map(([objectHash, { hash, newest, stances }]) => ({
        objectHash,
        hash,
        newest,
        stances: Array.from(stances.values(), ({ stance }) => stance).sort((a, b) => (a[0] < b[0] ? -1 : 1)),
      }));
  }
}
