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

// From RFC 8032, section 7.1.
test.each([
  {
    name: "TEST 1",
    secretKey: "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
    publicKey: "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
    message: "",
    signature:
      "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e065224901555fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
  },
  {
    name: "TEST 2",
    secretKey: "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
    publicKey: "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
    message: "72",
    signature:
      "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
  },
  {
    name: "TEST 3",
    secretKey: "c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
    publicKey: "fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
    message: "af82",
    signature:
      "6291d657deec24024827e69c3abe01a30ce548a284743a445e3680d7db5ac3ac18ff9b538d16f290ae67f760984dc6594a7c15e9716ed28dc027beceea1ec40a",
  },
])("the key and signature of $name are the published ones", async ({ secretKey, publicKey, message, signature }) => {
  const { agent, sign } = await importSecretKey(secretKey);
  expect([agent, await sign(Buffer.from(message, "hex"))]).toEqual([publicKey, signature]);
});

test("canonical JSON writes the example of RFC 8785, section 3.2.2, as published", () => {
  const input = String.raw`{
    "numbers": [333333333.33333329, 1E30, 4.50, 2e-3, 0.000000000000000000000000001],
    "string": "\u20ac$\u000F\u000aA'\u0042\u0022\u005c\\\"\/",
    "literals": [null, true, false]
  }`;
  const numbers = "[333333333.3333333,1e+30,4.5,0.002,1e-27]";
  const string = `"€${String.raw`$\u000f\nA'B\"\\\\\"/`}"`;
  expect(canonicalJson(JSON.parse(input))).toBe(
    `{"literals":[null,true,false],"numbers":${numbers},"string":${string}}`,
  );
});

test("canonical JSON sorts keys by UTF-16 code units, as in RFC 8785, section 3.2.3", () => {
  const given = ["\u20ac", "\r", "\ufb33", "1", "\ud83d\ude00", "\u0080", "\u00f6"];
  const sorted = ["\\r", "1", "\u0080", "\u00f6", "\u20ac", "\ud83d\ude00", "\ufb33"];
  expect(canonicalJson(Object.fromEntries(given.map((key) => [key, 0])))).toBe(
    `{${sorted.map((key) => `"${key}":0`).join(",")}}`,
  );
});

testWithSharedData("keys and signatures match all the vectors of RFC 8032", async () => {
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
