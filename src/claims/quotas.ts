import { LRUCache } from "lru-cache";
import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { MINUTE_MS } from "../base/time.ts";

const TRACKED_AGENTS = 50_000;

interface Bucket {
  used: number;
  atMs: number;
}

/** A bucket for each agent that holds a minute's quota and empties at the quota's rate. It is not kept on disk. */
export class Quotas {
  readonly #clock: Clock;
  readonly #quotaOf: (agent: string) => number;
  // With `max`, it would reserve all of its room at once.
  readonly #buckets = new LRUCache<string, Bucket>({ maxSize: TRACKED_AGENTS, sizeCalculation: () => 1 });

  constructor(clock: Clock, quotaOf: (agent: string) => number) {
    this.#clock = clock;
    this.#quotaOf = quotaOf;
  }

  /** Charges each claim to its agent, or refuses them all. Gives a function that takes the charge back. */
  charge(claims: readonly { agent: string }[]): () => void {
    const nowMs = this.#clock.monotonic();
    const counts = new Map<string, number>();
    for (const { agent } of claims) counts.set(agent, (counts.get(agent) ?? 0) + 1);
    const charges: [agent: string, bucket: Bucket, count: number][] = [];
    for (const [agent, count] of counts) {
      const quota = this.#quotaOf(agent);
      const bucket = this.#buckets.get(agent) ?? { used: 0, atMs: nowMs };
      bucket.used = Math.max(0, Math.min(quota, bucket.used - ((nowMs - bucket.atMs) * quota) / MINUTE_MS));
      bucket.atMs = nowMs;
      if (bucket.used + count > quota) throw overQuota(agent, quota, count, bucket.used);
      charges.push([agent, bucket, count]);
    }
    for (const [agent, bucket, count] of charges) {
      bucket.used += count;
      this.#buckets.set(agent, bucket);
    }
    return () => {
      for (const [, bucket, count] of charges) bucket.used -= count;
    };
  }
}

function overQuota(agent: string, quota: number, count: number, used: number): EbbdbError {
  const problem = `agent ${agent} may write ${quota} claims a minute`;
  if (count > quota) {
    const fix = quota === 0 ? "ask an admin for a quota" : "send fewer at once, or ask an admin for a larger quota";
    return new EbbdbError("rate_limited", `${problem}, and this request holds ${count}; ${fix}`, { field: "agent" });
  }
  const retryAfterMs = Math.ceil(((used + count - quota) * MINUTE_MS) / quota);
  return new EbbdbError("rate_limited", `${problem}; try again in ${Math.ceil(retryAfterMs / 1000)} s`, {
    retryAfterMs,
  });
}
