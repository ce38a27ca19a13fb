import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { decodeJson, toHex, utf8 } from "../base/bytes.ts";
import { checkTime } from "../base/time.ts";
import type { StoreWrite } from "../store/store.ts";
import type { VoteHashRow } from "./batch.ts";
import type { Json } from "./checks.ts";
import {
  type Commit,
  encodeVote,
  HASH_DIGITS,
  LAST_ORDER,
  type ListingRow,
  META,
  numberKey,
  TABLE,
  type TallyRow,
  textKey,
  topicOfKey,
  weightOf,
} from "./layout.ts";
import { canonicalJson } from "./signing.ts";
import { STANCE_KIND, Support, Totals } from "./support.ts";
import { Draft, type Found, NO_VALUE, type Tables } from "./tables.ts";
import type { AssertionBody, EpochBody, HashedClaim, VoteBody } from "./types.ts";
import { toUnits } from "./units.ts";

/**
 * The first byte of a job's key. Work that grows with the data is left to jobs, which are rows and so outlive a crash:
 * `[epoch]` retires an epoch's assertions; `[topic][assertion]` moves an assertion's votes into or out of its candidate.
 */
export const JOB = { epoch: "01", votes: "02" } as const;

interface JobRow {
  /** The last row that is done. */
  after: string;
}

type Place = NonNullable<TallyRow["place"]>;

/** What identifies a candidate: the BLAKE3 of its object's canonical form. */
export function hashObject(core: Core, object: Json): string {
  return toHex(blake3(core, utf8(canonicalJson(object))));
}

/** Turns claims into the rows of one commit. A claim that is already indexed changes nothing. */
export class Indexer {
  /** The keys of the topics whose ballots have changed. */
  readonly topics: Set<string> = new Set();
  /** The rows that find the votes by hash, repeats included. `finish` leaves them to the caller. */
  readonly voteHashes: VoteHashRow[] = [];
  /** Whether an epoch was superseded, which may change any ballot. */
  epochsChanged = false;
  addedJob = false;
  readonly #core: Core;
  readonly #tables: Tables;
  readonly #draft: Draft;
  readonly #textKeys = new Map<string, string>();
  readonly #supports = new Map<string, Map<string, Support>>();

  constructor(core: Core, tables: Tables) {
    this.#core = core;
    this.#tables = tables;
    this.#draft = new Draft(tables);
  }

  add(claim: HashedClaim, commit: Commit): void {
    const { type } = claim.body;
    if (type === "vote") this.#addVote(claim as HashedClaim<VoteBody>, commit);
    else if (type === "assertion") this.#addAssertion(claim as HashedClaim<AssertionBody>, commit);
    else this.#addEpoch(claim as HashedClaim<EpochBody>, commit);
  }

  #key(text: string): string {
    let key = this.#textKeys.get(text);
    if (key === undefined) {
      key = textKey(text);
      this.#textKeys.set(text, key);
    }
    return key;
  }

  #touch(subject: string, place: Place): string {
    const topic = subject + this.#key(place.predicate);
    this.topics.add(topic);
    return topic;
  }

  #support(subject: string, place: Place): Support {
    const topic = this.#touch(subject, place);
    const supports = this.#supports.get(topic) ?? new Map<string, Support>();
    const support = supports.get(place.objectHash) ?? new Support(this.#draft, subject, topic, place.objectHash);
    this.#supports.set(topic, supports.set(place.objectHash, support));
    return support;
  }

  /** A tally that the caller may change in place. */
  #tally(hash: string, subject: string): TallyRow {
    const key = subject + hash;
    const tally = this.#draft.json<TallyRow>(TABLE.tallies, key) ?? { count: 0, weight: "0" };
    this.#draft.set(TABLE.tallies, key, tally);
    return tally;
  }

  #addJob(key: string): void {
    this.#draft.set(TABLE.jobs, key, { after: "" } satisfies JobRow);
    this.addedJob = true;
  }

  #addVote(claim: HashedClaim<VoteBody>, commit: Commit): void {
    const draft = this.#draft;
    const { assertion, agent, weight } = claim.body;
    const subject = this.#key(claim.body.subject);
    const voter = assertion + subject + agent;
    const time = numberKey(checkTime("time", claim.body.time));
    const order = time + claim.hash;
    this.voteHashes.push({ key: claim.hash, value: subject + agent + time });
    const previous = draft.last(TABLE.votes, voter);
    const isLatest = previous === undefined || order > previous.suffix;
    if (!isLatest && draft.has(TABLE.votes, voter + order)) return;

    const store = (): void => draft.setUnder(TABLE.votes, voter, order, encodeVote(claim, commit));
    const tally = this.#tally(assertion, subject);
    const before = previous && weightOf(previous.value);
    if (isLatest) {
      tally.count += Number(previous === undefined);
      tally.weight = String(BigInt(tally.weight) + toUnits(weight) - toUnits(before ?? 0));
    }
    const support = tally.place && this.#support(subject, tally.place);
    const onAnchor = support?.row.anchor === assertion;
    if (onAnchor && isLatest) support.voteOnAnchor(agent, before, weight, store);
    else store();
    if (!onAnchor && tally.place?.live) support?.setStance(agent, STANCE_KIND.vote + order, weight);
  }

  #addAssertion({ hash, body, signature }: HashedClaim<AssertionBody>, commit: Commit): void {
    const draft = this.#draft;
    if (draft.has(TABLE.assertions, hash)) return;
    const { agent, predicate, epoch } = body;
    const subject = this.#key(body.subject);
    const replaced = draft.json<Commit>(TABLE.supersessions, hash + subject + agent);
    const live = !replaced && (epoch === undefined || !draft.has(TABLE.epochSupersessions, epoch));
    const place = { predicate, objectHash: hashObject(this.#core, body.object), live };
    const topic = this.#touch(subject, place);
    const timeMs = checkTime("time", body.time);
    const listing: ListingRow = { ...commit, agent, timeMs, confidence: body.confidence ?? 1, epoch, replaced };
    draft.set(TABLE.assertions, hash, { body, signature, ...commit });
    draft.set(TABLE.listing, topic + place.objectHash + hash, listing);
    draft.set(TABLE.subjects, this.#key(predicate) + toHex(utf8(body.subject)), NO_VALUE);
    const tally = this.#tally(hash, subject);
    tally.place = place;
    if (live) {
      if (epoch !== undefined) draft.set(TABLE.epochMembers, epoch + hash + subject, NO_VALUE);
      const support = this.#support(subject, place);
      if (!support.join(hash, agent, tally)) this.#addJob(JOB.votes + topic + hash);
      support.setStance(agent, STANCE_KIND.own + numberKey(timeMs) + hash, listing.confidence);
    }
    if (body.supersedes !== undefined) this.#supersede(body.supersedes, subject, agent, commit);
  }

  #listing(hash: string, subject: string, place: Place): { key: string; row: ListingRow } {
    const key = this.#touch(subject, place) + place.objectHash + hash;
    return { key, row: this.#draft.json<ListingRow>(TABLE.listing, key) as ListingRow };
  }

  #supersede(target: string, subject: string, agent: string, commit: Commit): void {
    const draft = this.#draft;
    if (draft.has(TABLE.supersessions, target + subject + agent)) return;
    draft.set(TABLE.supersessions, target + subject + agent, commit);
    const place = draft.json<TallyRow>(TABLE.tallies, subject + target)?.place;
    if (place === undefined) return;
    const { key, row } = this.#listing(target, subject, place);
    if (row.agent !== agent) return;
    draft.set(TABLE.listing, key, { ...row, replaced: commit });
    this.#retire(target, subject);
  }

  #retire(hash: string, subject: string): void {
    const tally = this.#tally(hash, subject);
    const { place } = tally;
    if (!place?.live) return;
    place.live = false;
    const { agent, timeMs } = this.#listing(hash, subject, place).row;
    const support = this.#support(subject, place);
    support.setStance(agent, STANCE_KIND.own + numberKey(timeMs) + hash, null);
    if (!support.leave(hash, tally)) this.#addJob(JOB.votes + this.#touch(subject, place) + hash);
  }

  #addEpoch({ hash, body, signature }: HashedClaim<EpochBody>, commit: Commit): void {
    const draft = this.#draft;
    if (draft.has(TABLE.epochs, hash)) return;
    draft.set(TABLE.epochs, hash, { body, signature, ...commit });
    if (body.supersedes === undefined || draft.has(TABLE.epochSupersessions, body.supersedes)) return;
    draft.set(TABLE.epochSupersessions, body.supersedes, commit);
    draft.set(TABLE.meta, META.lastEpochChange, commit);
    this.#addJob(JOB.epoch + body.supersedes);
    this.epochsChanged = true;
  }

  /** Takes a job on by up to `rows` rows. Jobs read the store directly, so the indexer must be new. */
  advance(job: Found, rows: number): void {
    const { after } = decodeJson<JobRow>(job.value);
    const hash = job.suffix.slice(-HASH_DIGITS);
    const next = job.suffix.startsWith(JOB.epoch)
      ? this.#retireMembers(hash, after, rows)
      : this.#moveVotes(hash, textKey(topicOfKey(job.suffix.slice(JOB.votes.length)).subject), after, rows);
    this.#draft.set(TABLE.jobs, job.suffix, next === undefined ? null : ({ after: next } satisfies JobRow));
  }

  #retireMembers(epoch: string, after: string, rows: number): string | undefined {
    const members = this.#tables.scan(TABLE.epochMembers, epoch, rows, after);
    for (const { suffix } of members) this.#retire(suffix.slice(0, HASH_DIGITS), suffix.slice(HASH_DIGITS));
    return members[rows - 1]?.suffix;
  }

  #moveVotes(hash: string, subject: string, after: string, rows: number): string | undefined {
    const place = this.#tally(hash, subject).place as Place;
    const support = this.#support(subject, place);
    const votes = this.#tables.scan(TABLE.votes, hash + subject, rows, after);
    const next = votes[rows - 1]?.suffix;
    if (support.row.anchor === hash) {
      for (const { suffix } of votes) support.dropAnchorVote(suffix.slice(0, HASH_DIGITS));
      if (next === undefined) support.row.anchor = null;
      return next && support.row.anchorAfter + LAST_ORDER;
    }
    for (const { suffix, value } of votes) {
      const weight = place.live ? weightOf(value) : null;
      support.setStance(suffix.slice(0, HASH_DIGITS), STANCE_KIND.vote + suffix.slice(HASH_DIGITS), weight);
    }
    return next;
  }

  /** All the rows that changed. `newest` is the last record that claims were added from; a job has none. */
  finish(newest?: Commit): StoreWrite[] {
    const draft = this.#draft;
    for (const [topic, supports] of this.#supports) {
      const totals = new Totals(draft, topic);
      for (const support of supports.values()) support.save(totals);
      totals.save();
    }
    if (newest !== undefined) {
      draft.set(TABLE.meta, META.lastClaim, newest);
      for (const topic of this.topics) draft.set(TABLE.revisions, this.#key(topicOfKey(topic).predicate), newest);
    }
    return draft.writes();
  }
}
