import canonicalize from "canonicalize";
import { concat, fromBase64, fromHex, toHex, utf8 } from "../base/bytes.ts";
import { systemClock } from "../base/clock.ts";
import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatTime } from "../base/time.ts";
import type { AssertionBody, Claim, ClaimBody, EpochBody, VoteBody } from "./types.ts";

/** WebCrypto takes a private key only inside PKCS #8. This is all of it but the 32 bytes of the key (RFC 8410). */
const PKCS8_PREFIX = fromHex("302e020100300506032b657004220420");

/** An agent's keys, each as 64 lowercase hex digits. */
export interface AgentKeys {
  /** The public key, which is the agent's name. */
  agent: string;
  /** The private key of RFC 8032. Whoever has it can speak as the agent. */
  secretKey: string;
}

/** A body without what the signer fills in. `time` defaults to now. */
export type Unsigned<Body extends ClaimBody> = Omit<Body, "type" | "agent" | "time" | "realm"> & {
  time?: string | number | undefined;
};

/** Signs claims as one agent. */
export interface Signer {
  readonly agent: string;
  assertion(fields: Unsigned<AssertionBody>): Promise<Claim<AssertionBody>>;
  vote(fields: Unsigned<VoteBody>): Promise<Claim<VoteBody>>;
  epoch(fields: Unsigned<EpochBody>): Promise<Claim<EpochBody>>;
}

/** The RFC 8785 form of a JSON value. A claim's signature and hash are over this text, in UTF-8. */
export function canonicalJson(value: unknown): string {
  let problem = "it has no JSON form";
  try {
    const text = canonicalize(value);
    if (text !== undefined) return text;
  } catch (error) {
    problem = (error as Error).message;
  }
  throw invalid("body", `is not JSON (${problem}); use only null, booleans, finite numbers, text, arrays and objects`);
}

/** Reads a secret key, and gives its public key and a way to sign bytes with it. */
export async function importSecretKey(
  secretKey: string,
): Promise<{ agent: string; sign(bytes: Uint8Array<ArrayBuffer>): Promise<string> }> {
  if (typeof secretKey !== "string" || !/^[0-9a-f]{64}$/.test(secretKey)) {
    throw invalid("secretKey", "expected 64 lowercase hex digits; make one with `ebbdb keygen` or generateAgentKeys()");
  }
  const pkcs8 = concat([PKCS8_PREFIX, fromHex(secretKey)]);
  const key = await crypto.subtle.importKey("pkcs8", pkcs8, "Ed25519", true, ["sign"]);
  const { x = "" } = await crypto.subtle.exportKey("jwk", key);
  return {
    agent: toHex(fromBase64(x.replaceAll("-", "+").replaceAll("_", "/"))),
    sign: async (bytes) => toHex(new Uint8Array(await crypto.subtle.sign("Ed25519", key, bytes))),
  };
}

/** Makes the keys of a new agent. */
export async function generateAgentKeys(): Promise<AgentKeys> {
  const secretKey = toHex(crypto.getRandomValues(new Uint8Array(32)));
  return { agent: (await importSecretKey(secretKey)).agent, secretKey };
}

/** The secret key that one secret gives to a name: the HMAC-SHA-256 of `ebbdb agent:` and the name. */
export async function deriveSecretKey(secret: string, name: string): Promise<string> {
  const key = await crypto.subtle.importKey("raw", utf8(secret), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  return toHex(new Uint8Array(await crypto.subtle.sign("HMAC", key, utf8(`ebbdb agent:${name}`))));
}

/**
 * Makes a signer from a secret key. Pass `realm` if the database has one.
 *
 * @example
 * const signer = await createSigner((await generateAgentKeys()).secretKey);
 * await db.claims.assert(await signer.assertion({ subject: "pluto", predicate: "class", object: "dwarf planet" }));
 */
export async function createSigner(secretKey: string, options: { realm?: string | undefined } = {}): Promise<Signer> {
  const { agent, sign } = await importSecretKey(secretKey);
  const realm = options.realm ? { realm: options.realm } : {};
  let lastMicros = 0;

  // Two votes in one millisecond would tie, and the hash, not their order, would say which one counts.
  function nextTime(): string {
    const nowMicros = systemClock.now() * 1000;
    // After a clock that ran ahead is set right, a database would refuse any time that went on from there.
    const isRefused = lastMicros - nowMicros >= LIMITS.clockSkewMs * 1000;
    lastMicros = isRefused ? nowMicros : Math.max(lastMicros + 1, nowMicros);
    return formatTime(lastMicros / 1000);
  }

  async function claim<Body extends ClaimBody>(type: Body["type"], fields: Unsigned<Body>): Promise<Claim<Body>> {
    const text = canonicalJson({ ...fields, ...realm, type, agent, time: fields.time ?? nextTime() });
    return { body: JSON.parse(text), signature: await sign(utf8(text)) };
  }

  return {
    agent,
    assertion: (fields) => claim<AssertionBody>("assertion", fields),
    vote: (fields) => claim<VoteBody>("vote", fields),
    epoch: (fields) => claim<EpochBody>("epoch", fields),
  };
}
