import { LRUCache } from "lru-cache";
import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { fromHex, toHex, utf8 } from "../bytes.ts";
import type { EngineContext } from "../engine/projection.ts";
import { EbbdbError, invalid } from "../errors.ts";
import { checkItems } from "../input.ts";
import { LIMITS } from "../limits.ts";
import { RecordType } from "../log/log.ts";
import { checkClaim } from "./checks.ts";
import type { Quotas } from "./quotas.ts";
import { type CheckedClaim, encodeClaims } from "./records.ts";
import { canonicalJson } from "./signing.ts";
import type { ClaimBody, ClaimsReceipt } from "./types.ts";

/** Signatures are verified this many at a time, on the runtime's threads, while the next are checked here. */
const VERIFY_CLAIMS = 128;
const MAX_CLAIMS_IN_PROGRESS = 10 * LIMITS.requestItems;
const CACHED_KEYS = 4096;

/** What the intake needs of the rest of the claims. */
export interface IntakeParts {
  context: EngineContext;
  core: Core;
  quotas: Quotas;
  realm: string;
  /** Whether a claim is durable already. */
  holds(type: ClaimBody["type"], hash: string): boolean;
  /** Runs all of a request's calls of `holds`, if they cost less together. */
  readBatch?(work: () => void): void;
}

/** Checks and verifies claims, and appends those that are new. */
export class Intake {
  readonly #parts: IntakeParts;
  readonly #keys = new LRUCache<string, Promise<CryptoKey>>({ maxSize: CACHED_KEYS, sizeCalculation: () => 1 });
  /** The write that each claim on its way to the log is part of. */
  readonly #writes = new Map<string, Promise<unknown>>();
  #claimsInProgress = 0;

  constructor(parts: IntakeParts) {
    this.#parts = parts;
  }

  async submit(type: ClaimBody["type"], claims: unknown, fields?: readonly string[]): Promise<ClaimsReceipt> {
    const items = checkItems(`${type}s`, claims);
    const count = items.length;
    if (this.#claimsInProgress + count > MAX_CLAIMS_IN_PROGRESS) {
      throw new EbbdbError("overloaded", "too many claims are being verified; try again shortly", {
        retryAfterMs: 1000,
      });
    }
    this.#claimsInProgress += count;
    try {
      return await this.#append(type, await this.#verifyAll(type, items, fields));
    } finally {
      this.#claimsInProgress -= count;
    }
  }

  async #verifyAll(
    type: ClaimBody["type"],
    items: readonly unknown[],
    fields?: readonly string[],
  ): Promise<CheckedClaim[]> {
    const { context, core, realm } = this.#parts;
    const rules = { type, realm, nowMs: context.clock.now() };
    const pathOf = (index: number): string => {
      const field = fields?.[index] ?? `${type}s[${index}]`;
      return field && `${field}.`;
    };
    const checked: CheckedClaim[] = [];
    let totalBytes = 0;
    const start = (from: number): Promise<boolean[]> => {
      const verdicts: Promise<boolean>[] = [];
      for (let index = from; index < Math.min(items.length, from + VERIFY_CLAIMS); index++) {
        const { body, signature } = checkClaim(pathOf(index), items[index], rules);
        const text = canonicalJson(body);
        const bytes = utf8(text);
        totalBytes += bytes.length;
        if (totalBytes > LIMITS.bodyBytes) throw invalid(`${type}s`, "are larger than 8 MiB; split them", "too_large");
        checked.push({ hash: toHex(blake3(core, bytes)), signature, agent: body.agent, text });
        verdicts.push(this.#verify(body.agent, signature, bytes));
      }
      return Promise.all(verdicts);
    };
    let running = start(0);
    for (let from = 0; from < items.length; from += VERIFY_CLAIMS) {
      const current = running;
      running = start(from + VERIFY_CLAIMS);
      const forged = (await current).indexOf(false);
      if (forged >= 0) {
        const problem = "does not verify; sign the RFC 8785 form of `body` with the Ed25519 key of `body.agent`";
        throw invalid(`${pathOf(from + forged)}signature`, problem);
      }
      // Where WebCrypto works on the request thread, nothing else has given other requests a turn.
      if (checked.length < items.length) await context.clock.yield();
    }
    return checked;
  }

  /** Never rejects: some runtimes refuse a key that is no point on the curve, where others only fail to verify. */
  #verify(agent: string, signature: string, bytes: Uint8Array<ArrayBuffer>): Promise<boolean> {
    let key = this.#keys.get(agent);
    if (key === undefined) {
      key = crypto.subtle.importKey("raw", fromHex(agent), "Ed25519", false, ["verify"]);
      this.#keys.set(agent, key);
    }
    return key.then((known) => crypto.subtle.verify("Ed25519", known, fromHex(signature), bytes)).catch(() => false);
  }

  async #append(type: ClaimBody["type"], claims: readonly CheckedClaim[]): Promise<ClaimsReceipt> {
    const { context, holds, readBatch = (work) => work() } = this.#parts;
    const fresh = new Map<string, CheckedClaim>();
    // Should one of these fail, its claims are missing from this request too, so it fails as well.
    const earlier = new Set<Promise<unknown>>();
    readBatch(() => {
      for (const claim of claims) {
        const write = this.#writes.get(claim.hash);
        if (write !== undefined) earlier.add(write);
        else if (!holds(type, claim.hash)) fresh.set(claim.hash, claim);
      }
    });
    await Promise.all([...earlier, fresh.size > 0 && this.#write(type, [...fresh.values()])]);
    const duplicates = claims.length - fresh.size;
    return { hashes: claims.map((claim) => claim.hash), position: context.position, duplicates };
  }

  async #write(type: ClaimBody["type"], claims: readonly CheckedClaim[]): Promise<void> {
    const refund = type === "epoch" ? undefined : this.#parts.quotas.charge(claims);
    try {
      const write = this.#parts.context.write(RecordType[type], encodeClaims(claims));
      for (const { hash } of claims) this.#writes.set(hash, write);
      await write;
    } catch (error) {
      refund?.();
      throw error;
    } finally {
      for (const { hash } of claims) this.#writes.delete(hash);
    }
  }
}
