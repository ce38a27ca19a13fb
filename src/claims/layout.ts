// The rows that claims keep in the store; docs/format/claims.md gives each one's bytes.
// Keys are built as hex, which sorts as the bytes do and can key a Map, and become bytes at the store's door.

import { fromHex, fromUtf8, toHex, utf8, viewOf } from "../base/bytes.ts";
import type { Claim, ClaimBody, HashedClaim, Topic, VoteBody } from "./types.ts";

/** The namespaces of claims. */
export const TABLE = {
  assertions: "claims.assertions",
  listing: "claims.listing",
  supersessions: "claims.supersessions",
  subjects: "claims.subjects",
  votes: "claims.votes",
  voteHashes: "claims.vote_hashes",
  tallies: "claims.tallies",
  stances: "claims.stances",
  candidates: "claims.candidates",
  members: "claims.members",
  ranking: "claims.ranking",
  totals: "claims.totals",
  disputes: "claims.disputes",
  epochs: "claims.epochs",
  epochSupersessions: "claims.epoch_supersessions",
  epochMembers: "claims.epoch_members",
  jobs: "claims.jobs",
  revisions: "claims.revisions",
  rules: "claims.rules",
  ruleHistory: "claims.rule_history",
  audit: "claims.audit",
  meta: "claims.meta",
} as const;

/** The keys in `TABLE.meta`. */
export const META = { lastClaim: "01", lastEpochChange: "02", lastRuleChange: "03", audit: "04" } as const;

/** The length in hex of a hash or an agent. */
export const HASH_DIGITS = 64;
/** The length in hex of a number in a key. */
const NUMBER_DIGITS = 16;
/** The length in hex of `[time][hash]`, which puts an agent's claims in order. */
export const ORDER_DIGITS: number = NUMBER_DIGITS + HASH_DIGITS;
/** Sorts after every `[time][hash]`. */
export const LAST_ORDER: string = "f".repeat(ORDER_DIGITS);

/** Where in the log a claim or a rule is. */
export interface Commit {
  seqno: number;
  commitMs: number;
}

/** An assertion or an epoch, by hash. */
export type ContentRow<Body extends ClaimBody> = Claim<Body> & Commit;

/** What a recount needs of an assertion. */
export interface ListingRow extends Commit {
  agent: string;
  timeMs: number;
  confidence: number;
  epoch?: string | undefined;
  /** The first assertion that superseded it. */
  replaced?: Commit | undefined;
}

/** The votes on one hash that name one subject. It exists from the first vote, even before the assertion does. */
export interface TallyRow {
  count: number;
  /** In units, as decimal text. */
  weight: string;
  /** Once the assertion is here. It is `live` while it is part of its candidate. */
  place?: { predicate: string; objectHash: string; live: boolean };
}

/** A candidate's materialized support. */
export interface CandidateRow {
  /** The lowest hash among its live assertions; null if there is none. The others are in `TABLE.members`. */
  hash: string | null;
  /** In units, as decimal text. */
  support: string;
  agents: number;
  /** The assertion whose votes are read where they lie, and so need no rows in `TABLE.stances`. */
  anchor: string | null;
  /** While a retired anchor's votes are being taken out: the last agent done. */
  anchorAfter: string;
  /** The anchor's author, for as long as no other assertion has joined. */
  soleAuthor: string | null;
}

/** Sums over a topic's live candidates. */
export interface TotalsRow {
  candidates: number;
  backed: number;
  positive: string;
  entropyTerms: string;
  /** Where it is in `TABLE.disputes`, if it is. */
  disputeRank?: string | undefined;
}

const scratch = new DataView(new ArrayBuffer(8));
const scratchBytes = new Uint8Array(scratch.buffer);

/** Text with its length in front, so that no text is a prefix of another. */
export function textKey(text: string): string {
  const bytes = utf8(text);
  return bytes.length.toString(16).padStart(4, "0") + toHex(bytes);
}

/** The text that `textKey` put at `start`, and where it ends. */
function readTextKey(key: string, start: number): { text: string; end: number } {
  const end = start + 4 + 2 * Number.parseInt(key.slice(start, start + 4), 16);
  return { text: fromUtf8(fromHex(key.slice(start + 4, end))), end };
}

/** `[subject][predicate]`. */
export function topicKey(topic: Topic): string {
  return textKey(topic.subject) + textKey(topic.predicate);
}

/** The topic at the start of a key. */
export function topicOfKey(key: string): Topic {
  const subject = readTextKey(key, 0);
  return { subject: subject.text, predicate: readTextKey(key, subject.end).text };
}

/** Eight bytes that sort as the number does. */
export function numberKey(value: number): string {
  scratch.setFloat64(0, value + 0);
  if (value < 0) scratch.setBigUint64(0, ~scratch.getBigUint64(0));
  else scratch.setUint8(0, scratch.getUint8(0) | 0x80);
  return toHex(scratchBytes);
}

/** The number that `numberKey` put at the start of some hex. */
export function numberOfKey(key: string): number {
  scratchBytes.set(fromHex(key.slice(0, NUMBER_DIGITS)));
  if (scratch.getUint8(0) < 0x80) scratch.setBigUint64(0, ~scratch.getBigUint64(0));
  else scratch.setUint8(0, scratch.getUint8(0) & 0x7f);
  return scratch.getFloat64(0);
}

/** Sixteen bytes that sort the highest support first. */
export function supportKey(units: bigint): string {
  return ((1n << 127n) - units).toString(16).padStart(32, "0");
}

// A vote's row: [assertion][subject][agent][time][hash] -> [weight:f64][seqno:f64][commitMs:f64][signature:64][JSON]
// The JSON is `[time]` or `[time, realm]`, as they were signed. The key holds the rest of the body.
const VOTE = { weight: 0, seqno: 8, commitMs: 16, signature: 24, json: 88 } as const;

/** The value of a vote's row. */
export function encodeVote({ body, signature }: Claim<VoteBody>, commit: Commit): Uint8Array {
  const json = utf8(JSON.stringify(body.realm === undefined ? [body.time] : [body.time, body.realm]));
  const value = new Uint8Array(VOTE.json + json.length);
  value.set(doubleBytes(body.weight), VOTE.weight);
  value.set(doubleBytes(commit.seqno), VOTE.seqno);
  value.set(doubleBytes(commit.commitMs), VOTE.commitMs);
  value.set(fromHex(signature), VOTE.signature);
  value.set(json, VOTE.json);
  return value;
}

function doubleBytes(weight: number): Uint8Array {
  scratch.setFloat64(0, weight, true);
  return scratchBytes;
}

/** The value of a stance's row. */
export function encodeStance(weight: number): Uint8Array {
  return doubleBytes(weight).slice();
}

/** The weight in the value of a vote's or a stance's row. */
export function weightOf(value: Uint8Array): number {
  return viewOf(value).getFloat64(VOTE.weight, true);
}

/** The commit in the value of a vote's row. */
export function commitOfVote(value: Uint8Array): Commit {
  const view = viewOf(value);
  return { seqno: view.getFloat64(VOTE.seqno, true), commitMs: view.getFloat64(VOTE.commitMs, true) };
}

/** The vote that a row holds. */
export function decodeVote(key: string, value: Uint8Array): HashedClaim<VoteBody> {
  const [time, realm]: [string | number, string?] = JSON.parse(fromUtf8(value.subarray(VOTE.json)));
  const { text: subject, end } = readTextKey(key, HASH_DIGITS);
  return {
    hash: key.slice(-HASH_DIGITS),
    body: {
      agent: key.slice(end, end + HASH_DIGITS),
      assertion: key.slice(0, HASH_DIGITS),
      ...(realm === undefined ? {} : { realm }),
      subject,
      time,
      type: "vote",
      weight: weightOf(value),
    },
    signature: toHex(value.subarray(VOTE.signature, VOTE.json)),
  };
}
