import { utf8 } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkFields } from "../input/checks.ts";
import { checkJson, isPlainObject } from "../input/json.ts";
import type { Claim, ClaimBody, Json } from "./types.ts";

/** The longest text, in bytes, that each field may hold. */
export const TEXT_BYTES = { subject: 1024, predicate: 256, name: 256, source: 2048 } as const;

const SHARED_FIELDS = ["type", "agent", "time", "realm"];
const FIELDS: Record<ClaimBody["type"], readonly string[]> = {
  assertion: [...SHARED_FIELDS, "subject", "predicate", "object", "confidence", "source", "epoch", "supersedes"],
  vote: [...SHARED_FIELDS, "subject", "assertion", "weight"],
  epoch: [...SHARED_FIELDS, "name", "supersedes"],
};

const HEX = /^[0-9a-f]*$/;
/**
 * The eight points of small order, with either sign bit, and every spelling of a y of 2^255 - 20 or more.
 * Anyone can make a signature that verifies under such a key, and runtimes differ on which they refuse.
 */
const WEAK_KEY = new RegExp(
  `^(?:${[
    "0[01]0{60}[08]0",
    "(?:e[c-f]|f.)f{60}[7f]f",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc[08]5",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03[7f]a",
  ].join("|")})$`,
);

function refuse(field: string, value: unknown, expected: string): Error {
  return invalid(field, value === undefined ? `is required: ${expected}` : `expected ${expected}, got ${show(value)}`);
}

/** Checks a hash, a key or a signature. */
export function checkHex(field: string, value: unknown, digits = 64): string {
  if (typeof value === "string" && value.length === digits && HEX.test(value)) return value;
  throw refuse(field, value, `${digits} lowercase hex digits`);
}

/** Checks a subject, a predicate or other text. */
export function checkText(field: string, value: unknown, maxBytes: number): string {
  if (typeof value !== "string" || value === "") throw refuse(field, value, "text that is not empty");
  if (!value.isWellFormed()) throw invalid(field, "holds a lone surrogate; send well-formed Unicode");
  if (value.length * 3 <= maxBytes || utf8(value).length <= maxBytes) return value;
  throw invalid(field, `is longer than ${maxBytes} bytes; shorten or hash it`);
}

/** Checks the key that a claim is signed with. */
export function checkAgent(field: string, value: unknown): string {
  if (!WEAK_KEY.test(checkHex(field, value))) return value as string;
  throw invalid(field, "is a small-order or non-canonical key; make a real one with `ebbdb keygen`");
}

/** Checks a number from `least` to 1. */
export function checkRange(field: string, value: unknown, least: number): number {
  if (typeof value === "number" && value >= least && value <= 1) return value;
  throw refuse(field, value, `a number from ${least} to 1`);
}

/** Checks the object of an assertion or a gold answer. */
export function checkJsonValue(field: string, value: unknown): Json {
  if (value === undefined) throw refuse(field, value, "any JSON value");
  checkJson(field, value);
  return value as Json;
}

/** What a claim is checked against. */
export interface ClaimRules {
  type: ClaimBody["type"];
  realm: string;
  nowMs: number;
}

/**
 * Checks all of a claim but whether its signature verifies. `at` is its path, ending in a dot. This is a hot path, so it
 * does by hand what `claimShapes` says.
 */
export function checkClaim(at: string, value: unknown, { type, realm, nowMs }: ClaimRules): Claim {
  const claim = checkFields(at.slice(0, -1), value, ["body", "signature"]);
  const path = `${at}body.`;
  if (isPlainObject(claim.body) && claim.body.type !== type) throw refuse(`${path}type`, claim.body.type, `"${type}"`);
  const body = { ...checkFields(`${at}body`, claim.body, FIELDS[type]) };
  checkAgent(`${path}agent`, body.agent);
  if (typeof body.time !== "string" && typeof body.time !== "number") {
    throw refuse(`${path}time`, body.time, "an RFC 3339 string or epoch milliseconds");
  }
  if (checkTime(`${path}time`, body.time) > nowMs + LIMITS.clockSkewMs) {
    throw invalid(`${path}time`, `${show(body.time)} is more than 5 minutes ahead; check the signer's clock`);
  }
  if (body.realm !== (realm || undefined)) {
    if (realm !== "") throw refuse(`${path}realm`, body.realm, `this database's realm, ${show(realm)}`);
    throw invalid(
      `${path}realm`,
      `is ${show(body.realm)}, but this database has none; set its \`realm\` or sign without`,
    );
  }
  if (body.supersedes !== undefined) checkHex(`${path}supersedes`, body.supersedes);
  if (type === "vote") {
    checkText(`${path}subject`, body.subject, TEXT_BYTES.subject);
    checkHex(`${path}assertion`, body.assertion);
    checkRange(`${path}weight`, body.weight, -1);
  } else if (type === "assertion") {
    checkText(`${path}subject`, body.subject, TEXT_BYTES.subject);
    checkText(`${path}predicate`, body.predicate, TEXT_BYTES.predicate);
    checkJsonValue(`${path}object`, body.object);
    if (body.confidence !== undefined) checkRange(`${path}confidence`, body.confidence, 0);
    if (body.source !== undefined && body.source !== "") checkText(`${path}source`, body.source, TEXT_BYTES.source);
    if (body.epoch !== undefined) checkHex(`${path}epoch`, body.epoch);
  } else checkText(`${path}name`, body.name, TEXT_BYTES.name);
  return { body: body as unknown as ClaimBody, signature: checkHex(`${at}signature`, claim.signature, 128) };
}
