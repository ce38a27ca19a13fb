import { decodeJson, fromHex, fromUtf8, toHex } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import { formatTime } from "../base/time.ts";
import { fitPage, jsonBytes } from "../operations/page-budget.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import type { Standings } from "./ballot.ts";
import type { Json } from "./checks.ts";
import {
  type Commit,
  type ContentRow,
  commitOfVote,
  decodeVote,
  HASH_DIGITS,
  ORDER_DIGITS,
  TABLE,
  type TallyRow,
  type TotalsRow,
  textKey,
  topicKey,
} from "./layout.ts";
import type { Dispute } from "./lens-types.ts";
import { withObjects } from "./lenses.ts";
import { conflictOfTotals, NO_TOTALS, type RankingRow } from "./support.ts";
import type { Found, Tables } from "./tables.ts";
import type { AssertionBody, Claim, EpochBody, StoredAssertion, StoredEpoch, StoredVote, Topic } from "./types.ts";
import { fromUnits, shareOf } from "./units.ts";

/** The parts of an export, each with the byte that its keys start with. */
const EXPORTED = [
  ["01", TABLE.epochs],
  ["02", TABLE.assertions],
  ["03", TABLE.votes],
] as const;

/** Reads claims, tallies and materialized answers from the store as it is. */
export class BallotBox {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  assertion(hash: string): StoredAssertion | null {
    const row = this.#tables.json<ContentRow<AssertionBody>>(TABLE.assertions, hash);
    if (row === undefined) return null;
    const { body, signature } = row;
    const tally = this.#tables.json<TallyRow>(TABLE.tallies, textKey(body.subject) + hash) ?? missing(hash);
    // An epoch's assertions are retired by a job, which may not have come to this one yet.
    const superseded = !tally.place?.live || (body.epoch !== undefined && this.#isSuperseded(body.epoch));
    const committed = this.#committed(row);
    return {
      hash,
      body,
      signature,
      committed,
      voteCount: tally.count,
      voteWeight: fromUnits(tally.weight),
      superseded,
    };
  }

  /** The objects of assertions, as far as they fit a page. */
  objects(hashes: readonly string[]): Json[] {
    return fitPage(
      hashes,
      (hash) => (this.#tables.json<ContentRow<AssertionBody>>(TABLE.assertions, hash) ?? missing(hash)).body.object,
    );
  }

  assertions(subject: string, predicate: string | null, request: SliceRequest): Slice<StoredAssertion> {
    const prefix = textKey(subject) + (predicate === null ? "" : textKey(predicate));
    const read = ({ suffix }: Found) => this.assertion(suffix.slice(-HASH_DIGITS)) ?? missing(suffix);
    return this.#tables.slice(TABLE.listing, prefix, request, read, (item) => jsonBytes(item.body));
  }

  #committed(commit: Commit): string {
    return formatTime(this.#tables.timeOf(commit));
  }

  #storedVote(key: string, value: Uint8Array): StoredVote {
    const voter = key.slice(0, -ORDER_DIGITS);
    const tally = voter.slice(HASH_DIGITS, -HASH_DIGITS) + voter.slice(0, HASH_DIGITS);
    const counted =
      this.#tables.json<TallyRow>(TABLE.tallies, tally)?.place !== undefined &&
      this.#tables.scan(TABLE.votes, voter, 1, key.slice(-ORDER_DIGITS)).length === 0;
    return { ...decodeVote(key, value), committed: this.#committed(commitOfVote(value)), counted };
  }

  vote(assertion: string, hash: string): StoredVote | null {
    const middle = this.#tables.get(TABLE.voteHashes, hash);
    if (middle === undefined) return null;
    const key = assertion + toHex(middle) + hash;
    const value = this.#tables.get(TABLE.votes, key);
    return value === undefined ? null : this.#storedVote(key, value);
  }

  votes(assertion: string, request: SliceRequest): Slice<StoredVote> {
    return this.#tables.slice(TABLE.votes, assertion, request, (row) =>
      this.#storedVote(assertion + row.suffix, row.value),
    );
  }

  #isSuperseded(epoch: string): boolean {
    return this.#tables.get(TABLE.epochSupersessions, epoch) !== undefined;
  }

  epoch(hash: string): StoredEpoch | null {
    const row = this.#tables.json<ContentRow<EpochBody>>(TABLE.epochs, hash);
    if (row === undefined) return null;
    const { body, signature } = row;
    return { hash, body, signature, committed: this.#committed(row), superseded: this.#isSuperseded(hash) };
  }

  epochs(request: SliceRequest): Slice<StoredEpoch> {
    return this.#tables.slice(TABLE.epochs, "", request, (row) => this.epoch(row.suffix) ?? undefined);
  }

  exportClaims({ afterKey = "", limit }: SliceRequest): Slice<Claim> {
    const entries: Slice<Claim>["entries"] = [];
    for (const [tag, table] of EXPORTED) {
      if (tag < afterKey.slice(0, tag.length)) continue;
      const request = {
        afterKey: afterKey.startsWith(tag) ? afterKey.slice(tag.length) : "",
        limit: limit - entries.length,
      };
      const part = this.#tables.slice(table, "", request, ({ suffix, value }): Claim => {
        const { body, signature } = table === TABLE.votes ? decodeVote(suffix, value) : decodeJson<Claim>(value);
        return { body, signature };
      });
      entries.push(...part.entries.map(({ key, item }) => ({ key: tag + key, item })));
      if (part.more) return { entries, more: true };
    }
    return { entries, more: false };
  }

  subjects(predicate: string, request: SliceRequest): Slice<string> {
    return this.#tables.slice(TABLE.subjects, textKey(predicate), request, (row) => fromUtf8(fromHex(row.suffix)));
  }

  disputes(predicate: string | null, request: SliceRequest): Slice<Dispute> {
    return this.#tables.slice(TABLE.disputes, textKey(predicate ?? ""), request, (row) =>
      decodeJson<Dispute>(row.value),
    );
  }

  standings(topic: Topic, limit: number): Omit<Standings, "asOfMs"> {
    const key = topicKey(topic);
    const totals = this.#tables.json<TotalsRow>(TABLE.totals, key) ?? NO_TOTALS;
    const placed = this.#tables.scan(TABLE.ranking, key, limit).map(({ suffix, value }) => {
      const { support, agents } = decodeJson<RankingRow>(value);
      const hash = suffix.slice(-HASH_DIGITS);
      const confidence = shareOf(BigInt(support), BigInt(totals.positive));
      return { hash, support: fromUnits(support), confidence, agents };
    });
    const objects = this.objects(placed.map(({ hash }) => hash));
    return { ...withObjects(placed, objects), candidateCount: totals.candidates, conflict: conflictOfTotals(totals) };
  }
}

function missing(key: string): never {
  throw new EbbdbError(
    "corrupt",
    `the store lacks a row of assertion ${key.slice(-HASH_DIGITS)}; run \`ebbdb verify\``,
  );
}
