import type { Core } from "../../wasm/core.ts";
import type { EngineContext } from "../engine/projection.ts";
import { RecordType } from "../log/log.ts";
import type { Quotas } from "./quotas.ts";
import { type CheckedClaim, encodeClaims } from "./records.ts";
import type { ClaimBody, ClaimsReceipt } from "./types.ts";
import { Verifier } from "./verifier.ts";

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
  readonly #verifier: Verifier;
  /** The write that each claim on its way to the log is part of. */
  readonly #writes = new Map<string, Promise<unknown>>();

  constructor(parts: IntakeParts) {
    this.#parts = parts;
    this.#verifier = new Verifier({ clock: parts.context.clock, core: parts.core, realm: parts.realm });
  }

  submit(type: ClaimBody["type"], claims: unknown, fields?: readonly string[]): Promise<ClaimsReceipt> {
    return this.#verifier.verify(type, claims, fields, (checked) => this.#append(type, checked));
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
