import type { Id } from "../input/fields.ts";
import type { Ranked } from "./types.ts";

/**
 * An entity's place in a ranked list. Places order by `level`, then `fraction`, highest first, then by `entity` in
 * byte order. Unlike a value they never underflow, and those of a score do not change as time passes.
 */
export interface Place {
  entity: string;
  level: number;
  fraction: number;
}

/** A page of the exact list by one measure. */
export interface TopRequest {
  kind: string;
  measure: string;
  atMs: number;
  limit: number;
  /** Starts just below this place. */
  below?: Place | undefined;
  /** The `mark` of the first page. Entities that may have fallen since are left out, so that none repeats. */
  since?: string | undefined;
  /** A profile's search of stored rows is asking. The lists that it causes can go once that search is not needed. */
  isForSearch?: boolean | undefined;
}

/** The entries of a {@link TopRequest}. */
export interface TopEntries {
  entries: (Ranked & Place)[];
  /** Whether entities follow the last entry. */
  more: boolean;
  /** The state of the log that the page was read at. */
  mark: string;
}

/** Candidates to put in order by one measure. */
export interface RankRequest {
  kind: string;
  measure: string;
  atMs: number;
  /** Unchecked: a bad ID is refused as `candidates[i]`. One that repeats is ranked once. */
  candidates: readonly Id[];
  limit: number;
}
