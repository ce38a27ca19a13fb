import type { EbbdbError, ErrorCode } from "../base/errors.ts";
import type { DomainStores } from "../database/backend.ts";
import type { Change } from "../feed/service.ts";
import type { WriteResult } from "../input/fields.ts";
import type { Stamp } from "../log/log.ts";
import type { Part } from "../operations/slice.ts";

/** A write that every shard must hold, as a call of a store's method. Making the newest one again changes nothing. */
export interface SharedWrite {
  store: keyof DomainStores;
  method: string;
  args: unknown[];
}

/** A record or one item of a batch, and the change that the cluster's feed shows for it, if any. */
export interface FeedEntry {
  position: string;
  stamp: Stamp;
  change: Change | undefined;
}

/** What a cluster needs of a shard besides its services. */
export interface ShardService {
  /** Resolves once reads include this position of the shard. */
  reach(position: string): Promise<void>;
  /** The position at one end of what the log holds. */
  end(which: "start" | "now"): Promise<string>;
  changes(from: string): Promise<Part<FeedEntry>>;
  /** On the home shard: makes a write that every shard must hold. */
  share(write: SharedWrite): Promise<WriteResult>;
  /** On the others: takes such a write, which has this seqno on the home shard. */
  copy(seqno: number, write: SharedWrite): Promise<void>;
  maintain(work: "checkpoint" | "compact"): Promise<void>;
}

/** One call of a method on one shard: of one of its stores, or of its {@link ShardService}. */
export interface Call {
  shard: number;
  store: keyof DomainStores | "shard";
  method: string;
  args: unknown[];
  /** It may change something, and so must not be sent again unless it certainly did not. */
  writes: boolean;
}

/** A call as it crosses to another node. Its arguments are indexes in the request's `values`. */
export type SentCall = Omit<Call, "args"> & { args: number[] };

/** How a call ended. `elsewhere` means that this node does not serve the shard, and did nothing. */
export type Outcome =
  | { value?: unknown }
  | { error: { code: ErrorCode; message: string; field?: string | undefined; retryAfterMs?: number | undefined } }
  | { elsewhere: string };

/** What one node asks of another. */
export type Request =
  /** Version 1 reads only `calls`, and has other methods. It is left empty, so that such a node answers and runs nothing. */
  | { type: "calls"; calls: unknown[]; callsV2?: SentCall[]; values?: unknown[]; stamp: Stamp }
  /** Stop serving a shard. The answer says whether it was being served. */
  | { type: "release"; shard: number }
  /** Drop what is cached of schema, profiles and keys. */
  | { type: "forget" }
  | { type: "status" };

/** The answer to a request of calls. */
export interface Outcomes {
  outcomes: Outcome[];
  stamp: Stamp;
}

/** A request that got no answer. */
export class NoAnswer extends Error {
  /** False if the request certainly never arrived. */
  readonly mayHaveArrived: boolean;

  constructor(message: string, mayHaveArrived: boolean) {
    super(message);
    this.mayHaveArrived = mayHaveArrived;
  }
}

/** Authenticated requests between nodes, as JSON text of any size up to a bound. */
export interface Peers {
  /** Rejects with {@link NoAnswer}. The request is delivered at most once. */
  ask(memberId: string, request: string, timeoutMs: number): Promise<string>;
  /** Sets what answers. `clusterNow` is a time that all nodes agree on, by which old requests are told from new. */
  listen(answer: (request: string) => Promise<string>, clusterNow: () => number): void;
  /** Gives up on the requests to members that have gone. */
  abandon(hasGone: (memberId: string) => boolean): void;
}

/** An error as it crosses to another node. */
export function failed({ code, message, field, retryAfterMs }: EbbdbError): Outcome {
  return { error: { code, message, field, retryAfterMs } };
}
