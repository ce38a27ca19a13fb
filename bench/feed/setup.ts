// What the sections of the feed benchmark share.

import type { Database } from "../../src/index.ts";
import type { BenchOptions, Result } from "../harness.ts";
import type { EventLog } from "./event-log.ts";
import type { LiveEvents } from "./live-events.ts";
import type { Site } from "./site.ts";
import type { SqlitePeer } from "./sqlite-peer.ts";

export const EVENTS_PER_POST = 5;

/** The site, and the two stores that hold it. */
export interface Setup extends BenchOptions {
  site: Site;
  /** How many users have follows and blocks. */
  users: number;
  /** Hands out users who have not asked yet. */
  nextUsers(count: number): number[];
  db: Database;
  peer: SqlitePeer;
  log: EventLog;
  live: LiveEvents;
}

/** A row in which lower is better and there is no peer, unless `rest` says otherwise. */
export function row(workload: string, unit: string, samples: number[], rest: Partial<Result> = {}): Result {
  return { workload, unit, better: "lower", samples, peers: [], ...rest };
}

/** A whole number with commas, for a row's name or note. */
export function counted(number: number): string {
  return Math.round(number).toLocaleString("en-US");
}
