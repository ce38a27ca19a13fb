import { expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { blake3 } from "hash-wasm";
import {
  canonicalJson,
  createSigner,
  deriveSecretKey,
  generateAgentKeys,
  importSecretKey,
} from "../../src/claims/signing.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";
import { agentNamed, failureOf, startClaims } from "./harness.ts";

testWithSharedData("keys and signatures match RFC 8032", async () => {
  const vectors = JSON.parse(readFileSync(sharedPath("vectors/ed25519_rfc8032.json"), "utf8"));
  expect(vectors.length).toBeGreaterThan(3);
  for (const { secretKey, publicKey, message, signature } of vectors) {
    const { agent, sign } = await importSecretKey(secretKey);
    expect([agent, await sign(Buffer.from(message, "hex"))]).toEqual([publicKey, signature]);
  }
});

testWithSharedData(
  "canonical JSON matches the RFC 8785 vectors, and is what a stored claim is hashed over",
  async () => {
    await using node = await startClaims();
    const signer = await agentNamed("a");
    const names = readdirSync(sharedPath("vectors/jcs/input"));
    expect(names).toHaveLength(6);
    for (const name of names) {
      const [input, output] = ["input", "output"].map((side) =>
        readFileSync(sharedPath(`vectors/jcs/${side}/${name}`), "utf8"),
      );
      expect(canonicalJson(JSON.parse(input))).toBe(output);
      const claim = await signer.assertion({ subject: "s", predicate: "p", object: JSON.parse(input), time: 1.7e12 });
      const { hash } = await node.claims.assert({ ...claim, body: { ...claim.body, object: JSON.parse(input) } });
      const rest = '"predicate":"p","subject":"s","time":1700000000000,"type":"assertion"';
      expect(hash).toBe(await blake3(`{"agent":"${signer.agent}","object":${output},${rest}}`));
    }
  },
);

test("a derived key is the HMAC that the docs describe", async () => {
  expect(await deriveSecretKey("secret", "wörker")).toBe(
    createHmac("sha256", "secret").update("ebbdb agent:wörker").digest("hex"),
  );
});

test("new keys differ, and their signer has the public one", async () => {
  const [first, second] = await Promise.all([generateAgentKeys(), generateAgentKeys()]);
  expect(first.secretKey).not.toBe(second.secretKey);
  expect((await createSigner(first.secretKey)).agent).toBe(first.agent);
});

test("of votes signed within one millisecond, the last is the one that counts", async () => {
  await using node = await startClaims();
  node.clock.nowMs = Date.now();
  const signer = await agentNamed("a");
  const { hash } = await node.claims.assert(await signer.assertion({ subject: "s", predicate: "p", object: 1 }));
  const votes = Array.from({ length: 101 }, (_, index) =>
    signer.vote({ subject: "s", assertion: hash, weight: index / 100 }),
  );
  await node.claims.vote((await Promise.all(votes)).reverse());
  expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 1, voteWeight: 1 });
});

test("a bad secret key is refused without being shown, and so is a body that is not JSON", async () => {
  const error = await failureOf(createSigner("A".repeat(64)));
  expect(error).toMatchObject({ code: "invalid_input", field: "secretKey" });
  expect(error.message).not.toContain("AAAA");
  const signer = await agentNamed("a");
  expect((await failureOf(signer.assertion({ subject: "s", predicate: "p", object: Number.NaN }))).field).toBe("body");
});
