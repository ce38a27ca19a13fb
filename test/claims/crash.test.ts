import { expect, test } from "bun:test";
import { connect } from "../../src/client/index.ts";
import { startServer } from "../support/server.ts";
import { agentNamed, everything, hashOf } from "./harness.ts";

const AGENTS = 5000;
const CONNECTIONS = 64;

test("5,000 agents vote at once through kill -9 and retries, and the tallies equal a recount", async () => {
  await using server = await startServer();
  const { claims } = connect(server.url, { key: server.key, retryForMs: 60_000 });
  const topic = { subject: "s", predicate: "p" };
  const { hash } = await claims.assert(await (await agentNamed("author")).assertion({ ...topic, object: "x" }));
  const weightOf = (index) => ((index % 9) - 3) / 8;
  const signing = Array.from({ length: AGENTS }, async (_, index) => {
    const agent = await agentNamed(index);
    const weights = index % 10 === 0 ? [1, weightOf(index)] : [weightOf(index)];
    // A change of mind is sent before the vote that it replaces.
    return (
      await Promise.all(weights.map((weight) => agent.vote({ subject: "s", assertion: hash, weight })))
    ).reverse();
  });
  const votes = (await Promise.all(signing)).flat();

  const unsent = votes.values();
  let [acknowledged, kills, restarts] = [0, 0, Promise.resolve()];
  const voter = async () => {
    for (const vote of unsent) {
      await claims.vote(vote);
      if (++acknowledged % 1500 === 0) restarts = restarts.then(() => server.restart()).then(() => kills++);
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, voter));
  await restarts;
  await server.restart();

  expect(kills).toBe(3);
  const stored = await everything("votes", (query) => claims.listVotes(hash, query), { limit: 1000 });
  expect(stored.map((vote) => vote.hash).sort()).toEqual(votes.map(hashOf).sort());
  const voteWeight = Array.from({ length: AGENTS }, (_, index) => weightOf(index)).reduce(
    (sum, weight) => sum + weight,
  );
  expect(stored.reduce((sum, vote) => sum + (vote.counted ? vote.body.weight : 0), 0)).toBe(voteWeight);
  expect(await claims.getAssertion(hash)).toMatchObject({ voteCount: AGENTS, voteWeight });
  for (const includeSuperseded of [false, true]) {
    const { candidates } = await claims.resolve({ ...topic, includeSuperseded });
    expect(candidates).toMatchObject([{ support: voteWeight + 1, agents: AGENTS + 1 }]);
  }
}, 120_000);
