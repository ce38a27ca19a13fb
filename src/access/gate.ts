import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import type { Scope } from "../operations/route.ts";
import type { KeyStore } from "./key-store.ts";
import { equalInConstantTime } from "./key-text.ts";
import type { KeyInfo } from "./types.ts";

/** Who may pass a {@link Gate} besides the holders of stored keys. */
export interface GateOptions {
  adminKey: string | undefined;
  /** Lets everyone in for as long as there is no key of any kind. */
  allowAnonymous: boolean;
}

/** Who sent a request. */
export type Caller = Pick<KeyInfo, "id" | "scopes" | "requestsPerSecond">;

const ANONYMOUS: Caller = { id: "anonymous", scopes: ["admin"], requestsPerSecond: Number.POSITIVE_INFINITY };
const ADMIN: Caller = { ...ANONYMOUS, id: "admin" };
const BEARER = /^bearer +/i;
/** Above the number of keys that can be live, so that only buckets of revoked keys can fill the map. */
const MAX_BUCKETS = 4096;

/** Decides whether a request may go on: its key, the key's scopes, and the key's rate limit. */
export class Gate {
  readonly #keys: Pick<KeyStore, "verify" | "required">;
  readonly #options: GateOptions;
  readonly #clock: Clock;
  readonly #buckets = new Map<string, { tokens: number; filledMs: number }>();

  constructor(keys: Pick<KeyStore, "verify" | "required">, options: GateOptions, clock: Clock) {
    this.#keys = keys;
    this.#options = options;
    this.#clock = clock;
  }

  /** Finds the caller that an `Authorization` header stands for, or refuses it. */
  async identify(authorization: string | null): Promise<Caller> {
    const { adminKey, allowAnonymous } = this.#options;
    if (adminKey === undefined && (allowAnonymous || authorization === null) && !(await this.#keys.required())) {
      if (allowAnonymous) return ANONYMOUS;
      throw unauthorized("this database has no API key yet; its owner must set EBBDB_ADMIN_KEY or create one");
    }
    if (authorization === null || !BEARER.test(authorization)) {
      throw unauthorized('send an API key as "Authorization: Bearer KEY"');
    }
    const key = authorization.slice("bearer".length).trimStart();
    if (adminKey !== undefined && equalInConstantTime(key, adminKey)) return ADMIN;
    const stored = await this.#keys.verify(key);
    if (stored === undefined) throw unauthorized("the key is unknown or revoked; ask an admin for a new one");
    return stored;
  }

  /** Counts a request against the caller's rate limit, and refuses it if that is spent or the scope is missing. */
  admit(caller: Caller, scope: Scope): void {
    if (Number.isFinite(caller.requestsPerSecond)) this.#takeToken(caller);
    if (caller.scopes.includes("admin") || caller.scopes.includes(scope)) return;
    throw new EbbdbError(
      "forbidden",
      `this needs a key with the ${scope} scope; yours has ${caller.scopes.join(", ")}`,
    );
  }

  #takeToken({ id, requestsPerSecond }: Caller): void {
    const nowMs = this.#clock.monotonic();
    const burst = Math.max(1, requestsPerSecond);
    let bucket = this.#buckets.get(id);
    if (bucket === undefined) {
      if (this.#buckets.size >= MAX_BUCKETS) this.#buckets.clear();
      bucket = { tokens: burst, filledMs: nowMs };
      this.#buckets.set(id, bucket);
    }
    bucket.tokens = Math.min(burst, bucket.tokens + ((nowMs - bucket.filledMs) * requestsPerSecond) / 1000);
    bucket.filledMs = nowMs;
    if (bucket.tokens < 1) {
      const message = `this key may send ${requestsPerSecond} requests a second; slow down, or put more in each request`;
      const retryAfterMs = Math.ceil(((1 - bucket.tokens) * 1000) / requestsPerSecond);
      throw new EbbdbError("rate_limited", message, { retryAfterMs });
    }
    bucket.tokens -= 1;
  }
}

function unauthorized(problem: string): EbbdbError {
  return new EbbdbError("unauthorized", `Authorization: ${problem}`, { field: "Authorization" });
}
