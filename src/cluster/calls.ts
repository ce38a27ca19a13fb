import { EbbdbError, type ErrorCode } from "../base/errors.ts";
import type { Backend } from "../database/backend.ts";
import type { Stamp } from "../log/log.ts";
import type { ShardService } from "./shard.ts";

/** All that can be asked of one shard. */
export interface ShardServices extends Pick<Backend, "signals" | "entities" | "profiles" | "claims" | "access"> {
  shard: ShardService;
}

/** One call of a method on one shard. */
export interface Call {
  shard: number;
  service: keyof ShardServices;
  method: string;
  args: unknown[];
}

/** How a call ended. `elsewhere` means that this node does not serve the shard, and did nothing. */
export type Outcome =
  | { value?: unknown }
  | { error: { code: ErrorCode; message: string; field?: string | undefined; retryAfterMs?: number | undefined } }
  | { elsewhere: string };

/** What one node asks of another. */
export type Request =
  | { type: "calls"; calls: Call[]; stamp: Stamp }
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

const WRITES: Record<keyof ShardServices, readonly string[]> = {
  signals: ["record", "importEvents"],
  entities: ["put", "delete", "putEdge", "deleteEdge"],
  profiles: ["define"],
  claims: ["submit"],
  access: ["create", "revoke"],
  shard: ["share", "copy"],
};

/** Whether a call may change something, and so must not be sent again unless it certainly did not. */
export function isWrite({ service, method }: Call): boolean {
  return WRITES[service].includes(method);
}

/** An error as it crosses to another node. */
export function failed({ code, message, field, retryAfterMs }: EbbdbError): Outcome {
  return { error: { code, message, field, retryAfterMs } };
}

/** Says that something cannot be done at present. */
export function unavailable(message: string): EbbdbError {
  return new EbbdbError("unavailable", message, { retryAfterMs: 1000 });
}
