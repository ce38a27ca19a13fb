import type { BallotCandidate } from "./ballot.ts";
import type { Json } from "./checks.ts";
import type { Candidate, Resolution } from "./lens-types.ts";
import { conflictOf, entropyTerm, fromUnits, shareOf, toUnits } from "./units.ts";

/** How much each stance counts. */
export interface Weighting {
  trustOf?: ((agent: string) => number) | undefined;
  fade?: { halfLifeMs: number; atMs: number } | undefined;
}

/** A candidate before its object has been fetched. */
export type Placed = Omit<Candidate, "object">;

/** Gives the leading candidates their objects. Those that are left without one are `omitted`. */
export function withObjects(
  placed: readonly Placed[],
  objects: readonly Json[],
): Pick<Resolution, "candidates" | "omitted"> {
  const candidates = objects.map((object, index) => ({ object, ...(placed[index] as Placed) }));
  return objects.length < placed.length ? { candidates, omitted: placed.slice(objects.length) } : { candidates };
}

/** Support as `units * 2^exponent`, which still has an order when it is too faded for a number to hold. */
interface Weighed {
  candidate: BallotCandidate;
  units: bigint;
  exponent: number;
}

function weigh(candidate: BallotCandidate, { trustOf, fade }: Weighting): Weighed {
  const exponentAt = (timeMs: number): number => (fade ? Math.min(0, timeMs - fade.atMs) / fade.halfLifeMs : 0);
  const trusted = (agent: string, value: number): number => value * (trustOf?.(agent) ?? 1);
  let exponent = fade ? -Number.MAX_SAFE_INTEGER : 0;
  for (const [agent, value, timeMs] of fade ? candidate.stances : []) {
    if (trusted(agent, value) !== 0) exponent = Math.max(exponent, exponentAt(timeMs));
  }
  let units = 0n;
  for (const [agent, value, timeMs] of candidate.stances) {
    units += toUnits(trusted(agent, value) * 2 ** Math.min(0, exponentAt(timeMs) - exponent));
  }
  // A trust such as 1/3 is not exact. At 12 decimal places, three of them tie with 1, and cancel it.
  if (trustOf) units = ((units + (units < 0n ? -500n : 500n)) / 1000n) * 1000n;
  return { candidate, units, exponent };
}

function byHash(left: { hash: string }, right: { hash: string }): number {
  return left.hash < right.hash ? -1 : 1;
}

/** Positive if `left` has the higher support. */
function compareSupport(left: Weighed, right: Weighed): number {
  const [a, b] = [Number(left.units), Number(right.units)];
  if (left.exponent === right.exponent || a * b <= 0) return Number(left.units - right.units);
  return Math.sign(a) * (Math.log2(a / b) + left.exponent - right.exponent);
}

/** Candidates by weighted support, highest first, and the conflict among them. */
export function bySupport(
  candidates: readonly BallotCandidate[],
  weighting: Weighting = {},
): { placed: Placed[]; conflict: number } {
  const weighed = candidates
    .map((candidate) => weigh(candidate, weighting))
    .sort((left, right) => compareSupport(right, left) || byHash(left.candidate, right.candidate));
  const top = weighed[0]?.exponent ?? 0;
  // Shares need one scale, and the winner's loses nothing that could show in them.
  const scaled = weighed.map(({ units, exponent }) =>
    units <= 0n || exponent === top ? units : BigInt(Math.round(Number(units) * 2 ** (exponent - top))),
  );
  const positives = scaled.filter((units) => units > 0n);
  const positive = positives.reduce((sum, units) => sum + units, 0n);
  const entropyTerms = positives.reduce((sum, units) => sum + entropyTerm(units), 0n);
  const placed = weighed.map(({ candidate, units, exponent }, index) => ({
    hash: candidate.hash,
    support: fromUnits(units) * 2 ** exponent + 0,
    confidence: shareOf(scaled[index] ?? 0n, positive),
    agents: candidate.stances.length,
  }));
  return { placed, conflict: conflictOf(weighed.filter(({ units }) => units > 0n).length, positive, entropyTerms) };
}

/** Puts candidates in order of their newest assertion. One that no agent in view asserted is left out. */
export function byRecency(candidates: readonly BallotCandidate[], placed: readonly Placed[]): Placed[] {
  const newest = new Map(candidates.map(({ hash, newest }) => [hash, newest]));
  return placed
    .flatMap((candidate) => {
      const assertion = newest.get(candidate.hash);
      return assertion ? [{ candidate, ...assertion }] : [];
    })
    .sort((left, right) => right.timeMs - left.timeMs || byHash(left, right))
    .map(({ candidate }) => candidate);
}

/** Puts candidates in order of probability, given in the order of `candidates`. */
export function byProbability(
  candidates: readonly BallotCandidate[],
  placed: readonly Placed[],
  probabilities: readonly number[],
): Placed[] {
  // Rounding lets equal evidence tie, whatever order it was summed in.
  const rounded = new Map(candidates.map(({ hash }, index) => [hash, Number(probabilities[index]?.toPrecision(12))]));
  return placed
    .map((candidate) => ({ ...candidate, confidence: rounded.get(candidate.hash) ?? 0 }))
    .sort((left, right) => right.confidence - left.confidence || byHash(left, right));
}
