// What the claim store tells the lenses about a topic.

import type { Resolution } from "./lens-types.ts";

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
