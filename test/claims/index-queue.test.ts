import { expect, setDefaultTimeout, test } from "bun:test";
import { EbbdbError } from "../../src/base/errors.ts";
import { agentNamed, everything, failureOf, hashOf, START_MS, startClaims } from "./harness.ts";

setDefaultTimeout(60_000);

const time = START_MS;
const topic = { subject: "s", predicate: "p" };
const agents = await Promise.all(Array.from({ length: 600 }, (_, index) => agentNamed(index)));
const assertion = await agents[0].assertion({ ...topic, object: "x", time });
const hash = hashOf(assertion);
const votesOf = (some, weight, at = time) =>
  Promise.all(some.map((agent) => agent.vote({ subject: "s", assertion: hash, weight, time: at })));
const votes = await votesOf(agents, 0.1);
const traffic = (node, kind) =>
  Object.values(node.store.stats().namespaces).reduce((sum, figures) => sum + figures[kind], 0);

test("tallies do not drift: tenths add up exactly, and replaced votes leave no trace", async () => {
  await using node = await startClaims();
  await node.claims.assert(assertion);
  await node.claims.vote(votes);
  expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 600, voteWeight: 60 });
  await node.claims.vote(await votesOf(agents, Math.PI / 4, time + 1));
  await node.claims.vote(await votesOf(agents, 0, time + 2));
  expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 600, voteWeight: 0 });
  expect(await node.claims.resolve(topic)).toMatchObject({
    hash,
    confidence: 0,
    candidates: [{ support: 0, agents: 600 }],
  });
});

test("a tally and the default lens read as few rows at 600 votes as at 10", async () => {
  await using node = await startClaims();
  const reads = () => traffic(node, "reads");
  const cost = async () => {
    await node.engine.compact();
    const before = reads();
    await Promise.all([node.claims.getAssertion(hash), node.claims.resolve(topic)]);
    return reads() - before;
  };
  await node.claims.assert(assertion);
  await node.claims.vote(votes.slice(0, 10));
  const few = await cost();
  await node.claims.vote(votes);
  expect(await cost()).toBe(few);
});

test("a reader never sees part of a request, though it is indexed in several commits", async () => {
  await using node = await startClaims();
  await node.claims.assert(assertion);
  const seen = new Set();
  const writes = Promise.all([node.claims.vote(votes.slice(0, 300)), node.claims.vote(votes.slice(300))]);
  const reads = [];
  while (!seen.has(600)) {
    reads.push(node.claims.getAssertion(hash).then(({ voteCount }) => seen.add(voteCount)));
    await node.clock.yield();
  }
  await Promise.all([writes, ...reads]);
  expect([...seen].filter((count) => count % 300 !== 0)).toEqual([]);
});

test.each([0, 1, 3])(
  "a store that fails after %d commits is reported, and no vote is lost or doubled",
  async (commits) => {
    await using node = await startClaims();
    await node.claims.assert(assertion);
    await node.claims.getAssertion(hash);
    const { store } = node;
    const writeBatch = store.writeBatch;
    let left = commits;
    store.writeBatch = (writes) => {
      if (left-- <= 0) throw new EbbdbError("disk_full", "no room");
      writeBatch.call(store, writes);
    };
    await node.claims.vote(votes);
    expect((await failureOf(node.claims.getAssertion(hash))).code).toBe("disk_full");
    if (commits === 1) await node.crash();
    store.writeBatch = writeBatch;
    expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 600, voteWeight: 60 });
    expect(await node.claims.resolve(topic)).toMatchObject({ candidates: [{ support: 60, agents: 600 }] });
  },
);

test("a checkpoint covers the claims that were still queued when it began", async () => {
  await using node = await startClaims();
  await node.claims.assert(assertion);
  await node.claims.vote(votes);
  expect(node.service.stats().indexLagClaims).toBeGreaterThan(0);
  await node.engine.checkpoint();
  expect(node.service.stats().indexLagClaims).toBe(0);
  await node.crash();
  expect(node.engine.stats().recovery.replayedRecords).toBeLessThan(2);
  expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 600, voteWeight: 60 });
});

test("a page of large assertions ends early, and the next goes on from there", async () => {
  await using node = await startClaims();
  const large = agents.slice(0, 100).map((agent) => agent.assertion({ ...topic, object: "x".repeat(60_000), time }));
  await node.claims.assert(await Promise.all(large));
  expect((await node.claims.listAssertions({ subject: "s" })).assertions.length).toBeLessThan(100);
  expect(await everything("assertions", (query) => node.claims.listAssertions(query), { subject: "s" })).toHaveLength(
    100,
  );
  expect(await everything("claims", (query) => node.claims.export(query))).toHaveLength(100);
});

test("an agent that keeps replacing its assertion with an equal one pays the same for each", async () => {
  await using node = await startClaims();
  const chain = [];
  for (let index = 0; index < 400; index++) {
    const supersedes = index === 0 ? undefined : hashOf(chain.at(-1));
    chain.push(await agents[0].assertion({ ...topic, object: "open", time: time + index, supersedes }));
  }
  const cost = async (claims) => {
    const before = traffic(node, "reads");
    await node.claims.assert(claims);
    const answer = await node.claims.resolve(topic);
    expect(answer).toMatchObject({ hash: hashOf(claims.at(-1)), candidates: [{ support: 1, agents: 1 }] });
    return traffic(node, "reads") - before;
  };
  const first = await cost(chain.slice(0, 50));
  await cost(chain.slice(50, 350));
  expect(await cost(chain.slice(350))).toBeLessThan(1.2 * first);
});

test("votes that take turns among subjects write each subject's sums once, not once a commit", async () => {
  await using node = await startClaims();
  const subjects = Array.from({ length: 100 }, (_, index) => `s${index}`);
  const targets = await Promise.all(
    subjects.map((subject) => agents[0].assertion({ ...topic, subject, object: 1, time })),
  );
  const { hashes } = await node.claims.assert(targets);
  await node.engine.checkpoint();
  const before = traffic(node, "writes");
  const vote = (agent, index) =>
    agent.vote({ subject: subjects[index % 100], assertion: hashes[index % 100], weight: 1, time });
  await node.claims.vote(await Promise.all(agents.map(vote)));
  expect(await node.claims.getAssertion(hashes[7])).toMatchObject({ voteCount: 6 });
  expect(traffic(node, "writes") - before).toBeLessThan(3 * agents.length);
});

test.each([1, 5, 6])("after a crash %d commits into a batch, every vote is found by its hash", async (commits) => {
  await using node = await startClaims();
  await node.claims.assert(assertion);
  await node.engine.checkpoint();
  const { store } = node;
  const writeBatch = store.writeBatch;
  let left = commits;
  store.writeBatch = (writes) => {
    if (left-- <= 0) throw new EbbdbError("disk_full", "no room");
    writeBatch.call(store, writes);
  };
  const { hashes } = await node.claims.vote(votes);
  expect((await failureOf(node.claims.getAssertion(hash))).code).toBe("disk_full");
  await node.crash();
  store.writeBatch = writeBatch;
  const found = await Promise.all(hashes.map((vote) => node.claims.getVote(hash, vote)));
  expect(found.map((vote) => vote?.hash)).toEqual(hashes);
  expect(await node.claims.vote(votes)).toMatchObject({ duplicates: 600 });
  expect(await node.claims.getAssertion(hash)).toMatchObject({ voteCount: 600, voteWeight: 60 });
});
