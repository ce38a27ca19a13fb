import type { WriteResult } from "../signals/types.ts";
import type { Profile, ProfileInfo } from "./types.ts";

/** Ranking profiles. Arguments and answers are plain data, and every shard holds the same profiles. */
export interface ProfileService {
  /** Every profile, by name, from any one shard. The objects are frozen. */
  list(): Promise<ProfileInfo[]>;
  /** Checks a profile and stores it, in place of any of that name. A cluster sends it to every shard. */
  define(name: string, profile: Profile): Promise<ProfileInfo & WriteResult>;
}
