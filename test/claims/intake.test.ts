import { expect, test } from "bun:test";
import { describeClaimRecord } from "../../src/claims/records.ts";
import { agentNamed, failureOf, hashOf, START_MS, startClaims } from "./harness.ts";

const time = START_MS;
const alice = await agentNamed("alice");
const bob = await agentNamed("bob");
const fields = { subject: "s", predicate: "p", object: 1, time };
const assertion = await alice.assertion(fields);
const vote = await bob.vote({ subject: "s", assertion: hashOf(assertion), weight: 1, time });
const epoch = await alice.epoch({ name: "e", time });
const altered = (claim, changes) => ({ ...claim, body: { ...claim.body, ...changes } });
const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
const numbered = (signer, count, from = 0) =>
  Promise.all(Array.from({ length: count }, (_, index) => signer.assertion({ ...fields, object: from + index })));

test.each([
  ["a changed body", "assert", altered(assertion, { object: 2 }), "signature", "does not verify"],
  ["another's key", "vote", altered(vote, { agent: alice.agent }), "signature", "does not verify"],
  ["a key that is no point", "vote", altered(vote, { agent: `02${"0".repeat(62)}` }), "signature", "does not verify"],
  ["an assertion's signature", "vote", { ...vote, signature: assertion.signature }, "signature", "does not verify"],
  ["a claim of another type", "vote", assertion, "body.type", '"vote"'],
  ["an epoch as an assertion", "assert", epoch, "body.type", '"assertion"'],
  ["upper-case hex", "vote", { ...vote, signature: vote.signature.toUpperCase() }, "signature", "lowercase"],
  ["no signature", "vote", { body: vote.body }, "signature", "is required"],
  ["no body", "vote", { signature: vote.signature }, "body", "is required"],
  ["a short key", "vote", altered(vote, { agent: "abc" }), "body.agent", "64"],
  ["a weight above 1", "vote", altered(vote, { weight: 1.01 }), "body.weight", "-1 to 1"],
  ["a weight of NaN", "vote", altered(vote, { weight: Number.NaN }), "body.weight", "-1 to 1"],
  ["a weight as text", "vote", altered(vote, { weight: "1" }), "body.weight", "-1 to 1"],
  ["a negative confidence", "assert", altered(assertion, { confidence: -0.1 }), "body.confidence", "0 to 1"],
  ["a misspelled field", "assert", altered(assertion, { confidense: 1 }), "body.confidense", '"confidence"'],
  ["no object", "assert", altered(assertion, { object: undefined }), "body.object", "is required"],
  ["an oversized object", "assert", altered(assertion, { object: "é".repeat(32_768) }), "body.object", "65536"],
  ["a deep object", "assert", altered(assertion, { object: nested(33) }), "body.object", "32 levels"],
  ["a Date in an object", "assert", altered(assertion, { object: { at: new Date() } }), "body.object.at", "not JSON"],
  ["an empty subject", "assert", altered(assertion, { subject: "" }), "body.subject", "not empty"],
  ["a long subject", "vote", altered(vote, { subject: "é".repeat(513) }), "body.subject", "1024"],
  ["a lone surrogate", "assert", altered(assertion, { predicate: "\ud800" }), "body.predicate", "surrogate"],
  ["an epoch by name", "assert", altered(assertion, { epoch: "v2" }), "body.epoch", "hex"],
  ["a time in seconds", "vote", altered(vote, { time: time / 1000 }), "body.time", "seconds"],
  ["a time too far ahead", "addEpoch", altered(epoch, { time: time + 300_001 }), "body.time", "5 minutes"],
  ["a realm where there is none", "vote", altered(vote, { realm: "x" }), "body.realm", "has none"],
])("%s is refused with its cause, and nothing of the request is stored", async (_, method, claim, field, cause) => {
  await using node = await startClaims();
  const error = await failureOf(node.claims[method](claim));
  expect(error.field).toBe(field);
  expect(error.message).toContain(cause);
  const good = { assert: assertion, vote, addEpoch: epoch }[method];
  expect((await failureOf(node.claims[method]([good, claim]))).field).toBe(`${good.body.type}s[1].${field}`);
  expect((await node.claims.export()).claims).toEqual([]);
});

test("claims at every limit are accepted and read back as they were", async () => {
  await using node = await startClaims();
  const topic = { subject: "\ufeff\0".repeat(256), predicate: "é".repeat(128) };
  for (const object of ["x".repeat(65_534), nested(32), JSON.parse('{"__proto__":{"toJSON":1}}'), null]) {
    const claim = await alice.assertion({ ...topic, object, time: time + 300_000, source: "" });
    const { hash } = await node.claims.assert(claim);
    const backing = await bob.vote({
      subject: topic.subject,
      assertion: hash,
      weight: -0,
      time: "1969-12-31T23:00:00-01:00",
    });
    const voted = await node.claims.vote(backing);
    expect(hashOf(await node.claims.getAssertion(hash))).toBe(hash);
    expect(hashOf(await node.claims.getVote(hash, voted.hash))).toBe(voted.hash);
  }
  expect(await node.claims.resolve(topic)).toMatchObject({ ...topic, candidateCount: 4 });
});

test("every small-order key is refused, though anyone can sign for one", async () => {
  // The points whose order divides 8, found from the curve's equation -x² + y² = 1 + dx²y².
  const p = 2n ** 255n - 19n;
  const power = (base, exponent) =>
    exponent === 0n ? 1n : (power((base * base) % p, exponent / 2n) * (exponent % 2n ? base : 1n)) % p;
  const roots = (square) =>
    [1n, power(2n, (p - 1n) / 4n)]
      .map((factor) => (power(square, (p + 3n) / 8n) * factor) % p)
      .filter((root) => (root * root) % p === square)
      .flatMap((root) => [root, p - root]);
  const d = ((p - 121665n) * power(121666n, p - 2n)) % p;
  const orderEight = roots(1n + d).flatMap((root) => roots(((root - 1n) * power(d, p - 2n)) % p));
  expect(orderEight).toHaveLength(2);
  await using node = await startClaims();
  for (const y of [0n, 1n, p - 1n, p, p + 1n, ...orderEight]) {
    for (const sign of [0n, 1n << 255n]) {
      const agent = Buffer.from((y | sign).toString(16).padStart(64, "0"), "hex")
        .reverse()
        .toString("hex");
      const forged = { ...altered(vote, { agent }), signature: `01${"0".repeat(126)}` };
      expect((await failureOf(node.claims.vote(forged))).message).toContain("small-order");
    }
  }
});

test("a forged signature deep in a large request is named by its place", async () => {
  await using node = await startClaims();
  const claims = (await numbered(alice, 400)).with(300, altered(assertion, { object: "forged" }));
  expect((await failureOf(node.claims.assert(claims))).field).toBe("assertions[300].signature");
  expect((await failureOf(node.claims.vote(new Array(10_001).fill(vote)))).code).toBe("too_large");
  const large = await alice.assertion({ ...fields, object: "x".repeat(65_000) });
  expect((await failureOf(node.claims.assert(new Array(130).fill(large)))).code).toBe("too_large");
  expect(node.log.lastSeqno).toBe(0);
});

test("a realm keeps out claims that were signed for another database", async () => {
  await using node = await startClaims({ realm: "here" });
  const sign = async (realm) => (await agentNamed("alice", { realm })).vote({ ...vote.body });
  for (const realm of [undefined, "there"])
    expect((await failureOf(node.claims.vote(await sign(realm)))).field).toBe("body.realm");
  const { hash } = await node.claims.vote(await sign("here"));
  expect(await node.claims.getVote(vote.body.assertion, hash)).toMatchObject(await sign("here"));
});

test("a claim that is sent again, at once or later, is logged once; a bad signature on it is still refused", async () => {
  await using node = await startClaims();
  const receipts = await Promise.all([1, 2, 3].map(() => node.claims.vote([vote, vote])));
  expect(receipts.map(({ duplicates }) => duplicates).sort()).toEqual([1, 2, 2]);
  await node.crash();
  const { hash, position } = await node.claims.vote(vote);
  expect(await node.claims.getVote(vote.body.assertion, hash, { after: position })).toMatchObject({ counted: false });
  expect((await node.log.read(1, 1e6)).flatMap(describeClaimRecord)).toEqual([{ type: "vote", hash, ...vote }]);
  expect((await failureOf(node.claims.vote({ ...vote, signature: assertion.signature }))).field).toBe("signature");
});

test("a quota refuses a whole request, refills with time, and is not spent by repeats or forgeries", async () => {
  await using node = await startClaims({ agentClaimsPerMinute: 6 });
  const { claims, clock } = node;
  await failureOf(claims.assert([...(await numbered(alice, 5)), altered(assertion, { object: "forged" })]));
  await claims.assert(await numbered(alice, 5));
  await claims.assert(await numbered(alice, 5));
  const mixed = [...(await numbered(bob, 6)), ...(await numbered(alice, 3, 5))];
  expect(await failureOf(claims.assert(mixed))).toMatchObject({ code: "rate_limited", retryAfterMs: 20_000 });
  expect((await claims.export()).claims).toHaveLength(5);
  clock.nowMs += 19_000;
  expect((await failureOf(claims.assert(mixed))).retryAfterMs).toBe(1000);
  clock.nowMs += 1000;
  await claims.assert(mixed);
  expect((await failureOf(claims.assert(await numbered(bob, 7, 10)))).message).toContain("send fewer");
});

test("an agent's own quota outranks the setting, outlives a restart, and can be taken away", async () => {
  await using node = await startClaims({ agentClaimsPerMinute: 2 });
  await node.claims.setQuota(alice.agent, 10);
  await node.claims.setQuota(bob.agent, 0);
  await node.crash();
  await node.claims.assert(await numbered(alice, 10));
  expect((await failureOf(node.claims.vote(vote))).code).toBe("rate_limited");
  await node.claims.deleteQuota(bob.agent);
  await node.claims.vote(vote);
  expect((await node.claims.listQuotas()).quotas).toEqual([{ agent: alice.agent, claimsPerMinute: 10 }]);
});
