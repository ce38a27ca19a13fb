import type { Filter } from "../entities/types.ts";
import type { Id, Page, Ranked, Time } from "../signals/types.ts";

/** How to get from a ranked entity to others, such as its creator. Give `field` or `edge`. */
export interface Relation {
  /** The kind of the related entities. */
  kind: string;
  /** The metadata field that holds their IDs. */
  field?: string | undefined;
  /** The type of the edges that lead to them. */
  edge?: string | undefined;
}

/** `(of + prior * smoothing) / (to + smoothing)`, with a negative `to` taken as 0. */
export interface Ratio {
  /** A measure. */
  of: string;
  /** A measure. */
  to: string;
  /** The ratio of an entity that has no events. Defaults to 0. */
  prior?: number | undefined;
  /** How much of `to` the prior is worth. Defaults to 1. */
  smoothing?: number | undefined;
}

/** One part of a profile's sum. Give `measure`, `ratio` or `edge`. */
export interface Term {
  /** What `explain` calls the term. */
  name?: string | undefined;
  measure?: string | undefined;
  ratio?: Ratio | undefined;
  /** The weight of the asking user's edge of this type, or 0 if there is none. */
  edge?: string | undefined;
  /** Takes the input from this relation's entity; from the one with the highest input, if there are several. */
  via?: string | undefined;
  /** `log` takes `sign(x) * ln(1 + |x|)` of the input. */
  scale?: "linear" | "log" | undefined;
  /** Defaults to 1. May be negative. */
  weight?: number | undefined;
}

/** A way to rank: a weighted sum of terms, and rules for what to leave out. */
export interface Profile {
  /** The kind that it ranks. Defaults to `item`. */
  kind?: string | undefined;
  /** The relations that `via` can name. */
  related?: Readonly<Record<string, Relation>> | undefined;
  terms: readonly Term[];
  filter?: Filter | undefined;
  /** Leaves out an entity if the asking user has such an edge to it or, with `via`, to an entity related to it. */
  exclude?: readonly { edge: string; via?: string | undefined }[] | undefined;
  /** At most `max` results of one page may share a related entity. */
  cap?: { via: string; max: number } | undefined;
  /** How many candidates `top` scores before it settles for an answer that may not be exact. Defaults to 2,000. */
  maxCandidates?: number | undefined;
}

/** A profile as the schema holds it. */
export interface ProfileInfo extends Profile {
  name: string;
  kind: string;
}

/** What `rank` and `top` both take. Give `by` or `profile`. */
export interface RankingQuery {
  /** A measure, such as `like.score.24h`. */
  by?: string | undefined;
  /** The name of a profile. */
  profile?: string | undefined;
  /** Defaults to the profile's kind, or to `item`. */
  kind?: string | undefined;
  /** The entity of kind `user` whose edges the profile reads. */
  user?: Id | undefined;
  /** Applies on top of the profile's own filter. */
  filter?: Filter | undefined;
  /** Entities to leave out. */
  exclude?: readonly Id[] | undefined;
  /** Defaults to every candidate for `rank`, and to 10 for `top`. */
  limit?: number | undefined;
  /** Defaults to now. */
  at?: Time | undefined;
  /** Gives each term's share of each result. */
  explain?: boolean | undefined;
  /** The position of a write that the answer must include. */
  after?: string | undefined;
}

/** Candidates to put in order. */
export interface RankQuery extends RankingQuery {
  candidates: readonly Id[];
}

/** Which page of a top list to read. */
export interface TopQuery extends RankingQuery {
  /** The `next` of the page before. Repeat the rest of the query with it. */
  cursor?: string | undefined;
}

/** What one term gave to a result. */
export interface TermShare {
  name: string;
  /** The measure, ratio or edge weight, before `scale` and `weight`. */
  input: number;
  /** What the term added to the result's value. */
  value: number;
  /** `value` over the sum of all terms' magnitudes: from -1 to 1. */
  share: number;
}

/** An entity in a ranked list. */
export interface RankedEntity extends Ranked {
  /** With `explain`. */
  terms?: TermShare[];
}

/** Entities in order, highest first. */
export interface Ranking {
  at: string;
  results: RankedEntity[];
}

/** A page of a top list. */
export interface TopPage extends Ranking, Page {
  /** Only with a profile or a filter: false if the search stopped where a better entity could still have been found. */
  exact?: boolean;
}
