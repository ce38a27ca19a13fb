import { fromHex } from "../base/bytes.ts";
import type { StoreWrite } from "../store/store.ts";
import { type Commit, TABLE } from "./layout.ts";
import type { HashedClaim } from "./types.ts";

/** A record that is durable but not indexed yet. */
export interface QueuedRecord {
  commit: Commit;
  claims: HashedClaim[];
  bytes: number;
}

/** A row of `TABLE.voteHashes`, in hex. */
export interface VoteHashRow {
  key: string;
  value: string;
}

/** Enough of a hash or an agent to bring together the rows that share a page. */
const SORTED_DIGITS = 8;

function sortKey({ body }: HashedClaim): string {
  if (body.type === "epoch") return "";
  if (body.type === "assertion") return body.subject;
  return `${body.subject}\0${body.assertion.slice(0, SORTED_DIGITS)}${body.agent.slice(0, SORTED_DIGITS)}`;
}

function byKey(left: { key: string }, right: { key: string }): number {
  return left.key < right.key ? -1 : Number(left.key > right.key);
}

/** Puts rows into `TABLE.voteHashes`. */
export function voteHashWrites(rows: readonly VoteHashRow[]): StoreWrite[] {
  const namespace = TABLE.voteHashes;
  return rows.map(({ key, value }) => ({ op: "put", namespace, key: fromHex(key), value: fromHex(value) }));
}

/**
 * Whole records that are indexed together, in several commits: their claims by subject, and then their votes' hashes
 * in order. A subject's sums and a page of the store are then written once a batch rather than once a vote.
 *
 * The sort is stable, which keeps the only orders that matter: that of a subject's assertions, that of epochs, and that
 * of a claim and its repeat.
 */
export class Batch {
  readonly records: readonly QueuedRecord[];
  readonly claims: { key: string; claim: HashedClaim; commit: Commit }[];
  /** The last record's. */
  readonly newest: Commit;
  /** From the claims that are done. In order once they all are. */
  readonly voteHashes: VoteHashRow[] = [];
  claimsDone = 0;
  voteHashesDone = 0;

  /** Takes records from the front of a queue that is not empty, until it has `size` claims or all of them. */
  constructor(queue: readonly QueuedRecord[], size: number) {
    let count = 0;
    const last = queue.findIndex(({ claims }) => {
      count += claims.length;
      return count >= size;
    });
    this.records = queue.slice(0, last < 0 ? queue.length : last + 1);
    this.newest = (this.records.at(-1) as QueuedRecord).commit;
    this.claims = this.records
      .flatMap(({ claims, commit }) => claims.map((claim) => ({ key: sortKey(claim), claim, commit })))
      .sort(byKey);
  }

  /** Notes that the next `count` claims are in the store, all but these rows. */
  advance(count: number, voteHashes: readonly VoteHashRow[]): void {
    this.claimsDone += count;
    this.voteHashes.push(...voteHashes);
    if (this.claimsDone === this.claims.length) this.voteHashes.sort(byKey);
  }
}
