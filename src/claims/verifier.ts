import { LRUCache } from "lru-cache";
import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { fromHex, toHex, utf8 } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { EbbdbError, invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkItems } from "../input/checks.ts";
import { checkClaim } from "./check-claim.ts";
import type { CheckedClaim } from "./records.ts";
import { canonicalJson } from "./signing.ts";
import type { ClaimBody } from "./types.ts";

/** A slice of signatures is verified on the runtime's threads while the next is checked here. Either bound ends it. */
const SLICE_CLAIMS = 128;
const SLICE_BYTES = 128 * 1024;
const MAX_CLAIMS_IN_PROGRESS = 10 * LIMITS.requestItems;
const CACHED_KEYS = 4096;

/** What claims are checked with. */
export interface VerifierParts {
  clock: Clock;
  core: Core;
  realm: string;
}

/** Checks claims and their signatures. */
export class Verifier {
  readonly #parts: VerifierParts;
  readonly #keys = new LRUCache<string, Promise<CryptoKey>>({ maxSize: CACHED_KEYS, sizeCalculation: () => 1 });
  #claimsInProgress = 0;

  constructor(parts: VerifierParts) {
    this.#parts = parts;
  }

  /** Refuses the first fault, or hands the claims to `use`. They count as in progress until that has ended. */
  async verify<Result>(
    type: ClaimBody["type"],
    claims: unknown,
    fields: readonly string[] | undefined,
    use: (checked: CheckedClaim[]) => Result | Promise<Result>,
  ): Promise<Result> {
    const items = checkItems(`${type}s`, claims);
    const count = items.length;
    if (this.#claimsInProgress + count > MAX_CLAIMS_IN_PROGRESS) {
      throw new EbbdbError("overloaded", "too many claims are being verified; try again shortly", {
        retryAfterMs: 1000,
      });
    }
    this.#claimsInProgress += count;
    try {
      return await use(await this.#verifyAll(type, items, fields));
    } finally {
      this.#claimsInProgress -= count;
    }
  }

  async #verifyAll(
    type: ClaimBody["type"],
    items: readonly unknown[],
    fields?: readonly string[],
  ): Promise<CheckedClaim[]> {
    const { clock, core, realm } = this.#parts;
    const rules = { type, realm, nowMs: clock.now() };
    const pathOf = (index: number): string => {
      const field = fields?.[index] ?? `${type}s[${index}]`;
      return field && `${field}.`;
    };
    const checked: CheckedClaim[] = [];
    let totalBytes = 0;
    const startSlice = (): Promise<boolean[]> => {
      const verdicts: Promise<boolean>[] = [];
      const [end, endBytes] = [Math.min(items.length, checked.length + SLICE_CLAIMS), totalBytes + SLICE_BYTES];
      for (let index = checked.length; index < end && totalBytes < endBytes; index++) {
        const { body, signature } = checkClaim(pathOf(index), items[index], rules);
        const text = canonicalJson(body);
        const bytes = utf8(text);
        totalBytes += bytes.length;
        if (totalBytes > LIMITS.bodyBytes) throw invalid(`${type}s`, "are larger than 8 MiB; split them", "too_large");
        checked.push({ hash: toHex(blake3(core, bytes)), signature, agent: body.agent, text });
        verdicts.push(this.#isSigned(body.agent, signature, bytes));
      }
      return Promise.all(verdicts);
    };
    let running = startSlice();
    for (let from = 0; from < items.length; ) {
      const current = running;
      running = startSlice();
      const verdicts = await current;
      const forged = verdicts.indexOf(false);
      if (forged >= 0) {
        const problem = "does not verify; sign the RFC 8785 form of `body` with the Ed25519 key of `body.agent`";
        throw invalid(`${pathOf(from + forged)}signature`, problem);
      }
      from += verdicts.length;
      // Where WebCrypto works on the request thread, nothing else has given other requests a turn.
      if (checked.length < items.length) await clock.yield();
    }
    return checked;
  }

  /** Never rejects: some runtimes refuse a key that is no point on the curve, where others only fail to verify. */
  #isSigned(agent: string, signature: string, bytes: Uint8Array<ArrayBuffer>): Promise<boolean> {
    let key = this.#keys.get(agent);
    if (key === undefined) {
      key = crypto.subtle.importKey("raw", fromHex(agent), "Ed25519", false, ["verify"]);
      this.#keys.set(agent, key);
    }
    return key.then((known) => crypto.subtle.verify("Ed25519", known, fromHex(signature), bytes)).catch(() => false);
  }
}
