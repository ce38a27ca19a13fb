import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkFields, checkObject } from "../input/checks.ts";
import { checkAgent, checkHex, checkJsonValue, checkRange, checkText, TEXT_BYTES, unexpected } from "./checks.ts";
import { type Claim, type ClaimBody, claimShapes } from "./types.ts";

const fieldsOf = (type: ClaimBody["type"]): string[] => Object.keys(claimShapes[type].shape.body.shape);
const FIELDS = { assertion: fieldsOf("assertion"), vote: fieldsOf("vote"), epoch: fieldsOf("epoch") };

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
  const body = { ...checkObject(`${at}body`, claim.body) };
  if (body.type !== type) throw unexpected(`${path}type`, body.type, `"${type}"`);
  checkFields(`${at}body`, body, FIELDS[type]);
  checkAgent(`${path}agent`, body.agent);
  if (typeof body.time !== "string" && typeof body.time !== "number") {
    throw unexpected(`${path}time`, body.time, "an RFC 3339 string or epoch milliseconds");
  }
  if (checkTime(`${path}time`, body.time) > nowMs + LIMITS.clockSkewMs) {
    throw invalid(`${path}time`, `${show(body.time)} is more than 5 minutes ahead; check the signer's clock`);
  }
  if (body.realm !== (realm || undefined)) {
    if (realm !== "") throw unexpected(`${path}realm`, body.realm, `this database's realm, ${show(realm)}`);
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
