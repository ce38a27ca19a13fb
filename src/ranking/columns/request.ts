import type { FieldTest } from "../../entities/filter.ts";
import type { Scored } from "../scorer.ts";
import type { ProfileInfo } from "../types.ts";

/** A page of a profile's list, or of some candidates in its order. */
export interface BestRequest {
  profile: ProfileInfo;
  /** The profile's filter and the query's. */
  tests: readonly FieldTest[];
  atMs: number;
  /** From `edgesOf`, for each of the layout's classes. */
  edges: readonly string[];
  limit: number;
  explain: boolean;
  /** Checked and distinct. */
  candidates?: readonly string[] | undefined;
  /** The entities to leave out, and the fingerprints of those that earlier pages gave. */
  exclude?: readonly string[] | undefined;
  seen?: string | undefined;
  /** Given if the answer is to be merged with those of other shards. */
  part?: ShardPart | undefined;
}

export interface ShardPart {
  shard: number;
  shards: number;
  /** The related entities that have filled the cap already. */
  fullGroups: readonly string[];
}

/** The exact answer to a {@link BestRequest}. `inputs` are given with `explain`; `groups` and `place` with `part`. */
export interface Best {
  page: Scored[];
  /** Whether the list holds an entity that is not on the page. */
  more: boolean;
}
