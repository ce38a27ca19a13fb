import { expect, test } from "bun:test";
import { LENSES } from "../../src/claims/lens-names.ts";
import { describeClaimRecord } from "../../src/claims/records.ts";
import { agentNamed, everything, failureOf, START_MS, startClaims } from "./harness.ts";

const DAY_MS = 86_400_000;
const topic = { subject: "s", predicate: "p" };
const agents = await Promise.all(Array.from({ length: 30 }, (_, index) => agentNamed(index)));
const say = async (claims, some, object, fields) =>
  claims.assert(
    await Promise.all(some.map((agent) => agent.assertion({ ...topic, object, time: START_MS, ...fields }))),
  );

test("equal objects are one candidate whatever their spelling, and a tie goes to the lowest hash", async () => {
  await using node = await startClaims();
  const first = await say(node.claims, [agents[0]], { a: 1, b: 2 }, { confidence: 0.1 });
  const second = await say(node.claims, [agents[1]], { b: 2.0, a: 1 }, { confidence: 0.2 });
  const third = await say(node.claims, [agents[2]], "other", { confidence: 0.3 });
  const lowest = [first, second, third].map(({ hashes }) => hashes[0]).sort()[0];
  for (const lens of ["consensus", "authority", "recency"]) {
    const answer = await node.claims.resolve({ ...topic, lens });
    expect(answer).toMatchObject({ hash: lowest, confidence: 0.5, conflict: 1, candidateCount: 2 });
  }
});

test("votes that have faded past what a number can hold keep their order and their shares", async () => {
  await using node = await startClaims();
  const time = START_MS - 3000 * DAY_MS;
  await say(node.claims, agents.slice(0, 3), "older", { time: time - DAY_MS });
  await say(node.claims, agents.slice(3, 5), "old", { time });
  await say(node.claims, [agents[5]], "new but unbacked", { confidence: 0 });
  const { candidates } = await node.claims.resolve({ ...topic, halfLife: "1d" });
  expect(candidates.map(({ object, support, confidence }) => [object, support, confidence])).toEqual([
    ["old", 0, expect.closeTo(2 / 3.5, 12)],
    ["older", 0, expect.closeTo(1.5 / 3.5, 12)],
    ["new but unbacked", 0, 0],
  ]);
});

test("three agents with a third of the trust tie with one that has all of it", async () => {
  await using node = await startClaims();
  const rules = agents.slice(0, 4).map(({ agent }, index) => ({ type: "trust", agent, trust: index < 3 ? 1 / 3 : 1 }));
  await node.claims.importTrust(rules);
  await say(node.claims, agents.slice(0, 3), "thirds");
  await say(node.claims, [agents[3]], "whole");
  const { candidates } = await node.claims.resolve({ ...topic, lens: "authority" });
  expect(candidates.map(({ support }) => support)).toEqual([1, 1]);
});

test("a flood of new agents sways every lens, and a pack keeps it out of every lens", async () => {
  await using node = await startClaims();
  await say(node.claims, agents.slice(0, 2), "true");
  await say(node.claims, agents.slice(2), "false", { time: START_MS + 1 });
  await node.claims.setPack(
    "staff",
    agents.slice(0, 2).map(({ agent }) => agent),
  );
  for (const lens of LENSES) {
    expect((await node.claims.resolve({ ...topic, lens })).candidates[0].object).toBe("false");
    expect(await node.claims.resolve({ ...topic, lens, pack: "staff" })).toMatchObject({
      candidates: [{ object: "true" }],
    });
  }
});

test("gold answers move trust, a pin overrides it, and each can be undone and read as it was", async () => {
  await using node = await startClaims();
  const { claims, clock } = node;
  const [good, ...poor] = agents.slice(0, 3);
  const subjects = ["s", "q1", "q2", "q3"];
  for (const subject of subjects)
    await Promise.all([say(claims, [good], "a", { subject }), say(claims, poor, "b", { subject })]);
  const winner = async (asOf) => (await claims.resolve({ ...topic, lens: "authority", asOf })).object;
  const changes = [
    [() => claims.setGold(subjects.slice(1).map((subject) => ({ subject, predicate: "p", object: "a" }))), 0.8, "a"],
    [() => claims.setTrust(good.agent, 0.1), 0.1, "b"],
    [() => claims.deleteTrust(good.agent), 0.8, "a"],
    [() => Promise.all(subjects.map((subject) => claims.deleteGold({ subject, predicate: "p" }))), 0.5, "b"],
  ];
  for (const [change, trust, object] of changes) {
    clock.nowMs += 1;
    await change();
    expect([(await claims.getAgent(good.agent)).trust, await winner()]).toEqual([trust, object]);
  }
  for (const [index, [, trust, object]] of changes.entries()) {
    const asOf = START_MS + index + 1;
    expect([(await claims.getAgent(good.agent, { asOf })).trust, await winner(asOf)]).toEqual([trust, object]);
  }
});

test("neither the feed nor any lens shows a gold answer", async () => {
  await using node = await startClaims();
  await say(node.claims, agents.slice(0, 3), "popular");
  await say(node.claims, [agents[3]], "secret");
  const before = await node.claims.resolve({ ...topic, lens: "learned" });
  const from = node.log.lastSeqno + 1;
  await node.claims.importTrust([
    { type: "gold", ...topic, object: "secret" },
    { type: "quota", agent: agents[0].agent, claimsPerMinute: 5 },
    { type: "pack", name: "staff", agents: [] },
  ]);
  await node.claims.deleteGold({ subject: "other", predicate: "p" });
  expect((await node.log.read(from, 1e6)).flatMap(describeClaimRecord)).toEqual([
    { type: "pack", name: "staff", agents: [] },
  ]);
  const after = await node.claims.resolve({ ...topic, lens: "learned" });
  expect(after).toMatchObject({ object: "popular", confidence: expect.closeTo(before.confidence, 9) });
});

test("the audit trail keeps the latest answers through a restart, and each can be given again", async () => {
  await using node = await startClaims({ auditEntries: 5 });
  const answers = [];
  for (const [index, agent] of agents.slice(0, 8).entries()) {
    node.clock.nowMs += 1000;
    await say(node.claims, [agent], index % 3);
    const options = [{}, { lens: "authority", halfLife: "1s" }, { lens: "learned" }][index % 3];
    answers.unshift(await node.claims.resolve({ ...topic, ...options }));
    if (index === 3) await node.claims.listAudit();
  }
  await node.engine.close();
  await node.start();
  const entries = await everything("entries", (query) => node.claims.listAudit(query), { limit: 2 });
  expect(entries.map(({ lens, hash }) => [lens, hash])).toEqual(
    answers.slice(0, 5).map(({ lens, hash }) => [lens, hash]),
  );
  expect((await node.claims.listAudit({ subject: "other" })).entries).toEqual([]);
  for (const [index, { lens, asOf, halfLife }] of entries.entries()) {
    expect(await node.claims.resolve({ ...topic, lens, asOf, halfLife })).toEqual(answers[index]);
  }
});

test.each([
  [{ lens: "consensos" }, "lens"],
  [{ halfLife: "0s" }, "halfLife"],
  [{ halfLife: "1d", lens: "learned" }, "halfLife"],
  [{ halflife: "1d" }, "halflife"],
  [{ pack: "nobody" }, "pack"],
  [{ asOf: "yesterday" }, "asOf"],
  [{ includeSuperseded: "no" }, "includeSuperseded"],
  [{ limit: 0 }, "limit"],
  [{ predicate: undefined }, "predicate"],
])("resolve refuses %j", async (options, field) => {
  await using node = await startClaims();
  expect(await failureOf(node.claims.resolve({ ...topic, ...options }))).toMatchObject({
    code: "invalid_input",
    field,
  });
});
