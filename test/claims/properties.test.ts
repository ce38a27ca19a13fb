import { expect, setDefaultTimeout, test } from "bun:test";
import { seededRandom } from "../support/seeded-random.ts";
import { agentNamed, everything, hashOf, resolveOrNone, START_MS, send, startClaims } from "./harness.ts";
import * as model from "./model.ts";

setDefaultTimeout(60_000);

const FIRST_SEED = Number(process.env.SEED ?? 1);
const seeds = (count) => Array.from({ length: Number(process.env.SEEDS ?? count) }, (_, index) => FIRST_SEED + index);
const near = (value) => expect.closeTo(value, 10);

async function expectAnswer(claims, query, expected, { ordered = true } = {}) {
  const answer = await resolveOrNone(claims, query);
  const inOrder = (list) => (ordered ? list : list.toSorted((a, b) => (a.hash < b.hash ? -1 : 1)));
  const candidates = expected.candidates.map((one) => ({
    ...one,
    support: near(one.support),
    confidence: near(one.confidence),
  }));
  expect(inOrder(answer?.candidates ?? []), JSON.stringify(query)).toEqual(inOrder(candidates));
  if (answer === undefined) return;
  expect(answer.conflict).toBeCloseTo(expected.conflict, 10);
  expect(answer.candidateCount).toBe(candidates.length);
  expect(answer.hash).toBe(query.lens === "skeptic" ? null : answer.candidates[0].hash);
  if (!ordered) expect(answer.candidates[0].support).toBeCloseTo(expected.candidates[0].support, 10);
}

async function expectLenses(claims, held, { gold, members, atMs, asOf }) {
  const trust = new Map(held.map(({ body }) => body.agent).map((agent) => [agent, undefined]));
  for (const agent of trust.keys()) {
    trust.set(agent, model.record(held, gold, agent));
    expect(await claims.getAgent(agent, { asOf })).toMatchObject(trust.get(agent));
  }
  for (const topic of model.TOPICS) {
    const check = (options, scale) => {
      const expected = model.standings(held, { ...topic, ...options, members: options.pack && members }, scale);
      return expectAnswer(claims, { ...topic, ...options, asOf }, expected, { ordered: scale === undefined });
    };
    await check({});
    await check({ lens: "skeptic", includeSuperseded: true });
    await check({ lens: "recency" });
    await check({ lens: "recency", pack: "some" });
    await check({ pack: "some" });
    await check({ lens: "authority" }, ({ agent }) => trust.get(agent).trust);
    await check({ halfLife: "1500ms" }, ({ timeMs }) => 2 ** (-(atMs - timeMs) / 1500));
  }
}

async function expectBallotBox(claims, held) {
  for (const assertion of held.filter(({ body }) => body.type === "assertion")) {
    const { counted, ...totals } = model.tally(held, assertion);
    const superseded = model.isSuperseded(held, assertion);
    expect(await claims.getAssertion(assertion.hash)).toMatchObject({ ...assertion, ...totals, superseded });
    const votes = await everything("votes", (query) => claims.listVotes(assertion.hash, query), { limit: 3 });
    const expected = held.filter(({ body }) => body.assertion === assertion.hash);
    expect(new Map(votes.map(({ committed: _, ...vote }) => [vote.hash, vote]))).toEqual(
      new Map(expected.map((vote) => [vote.hash, { ...vote, counted: counted.includes(vote) }])),
    );
    expect(votes).toHaveLength(expected.length);
  }
  const disputes = await everything("disputes", (query) => claims.listDisputes(query), { limit: 2 });
  const split = model.TOPICS.map((topic) => ({ ...topic, conflict: model.standings(held, topic).conflict }))
    .filter(({ conflict }) => conflict > 0)
    .sort((a, b) => b.conflict - a.conflict);
  expect(disputes.map(({ conflict }) => conflict)).toEqual(split.map(({ conflict }) => near(conflict)));
  for (const { subject, predicate, conflict } of split) {
    expect(disputes).toContainEqual(expect.objectContaining({ subject, predicate, conflict: near(conflict) }));
  }
}

test.each(seeds(8))(
  "every lens equals the model, through repeats and crashes, now and as of then (seed %d)",
  async (seed) => {
    const random = seededRandom(seed);
    const { agents, claims: all } = await model.tangle(random, 160);
    const arriving = seed % 3 === 0 ? all : model.shuffled(random, all);
    const members = agents.slice(0, 2);
    await using node = await startClaims();
    await node.claims.setPack("some", members);
    const gold = new Map();
    const moments = [];
    for (let end = 40; end <= all.length; end += 40) {
      node.clock.nowMs += 500;
      const answer = { ...random.pick(model.TOPICS.slice(0, 3)), object: random.pick(model.OBJECTS) };
      gold.set(JSON.stringify([answer.subject, answer.predicate]), answer);
      await node.claims.setGold(answer);
      const held = arriving.slice(0, end);
      await send(node.claims, model.unhashed([...held.slice(-40), random.pick(held), random.pick(held)]));
      if (random.chance(0.4)) await node.crash();
      moments.push({ held, gold: [...gold.values()], members, atMs: node.clock.nowMs });
      await expectLenses(node.claims, held, moments.at(-1));
      await expectBallotBox(node.claims, held);
    }
    const past = random.pick(moments.slice(0, -1));
    await expectLenses(node.claims, past.held, { ...past, asOf: past.atMs });
  },
);

test.each(seeds(3))(
  "long jobs interleave with new votes and crashes, and end at the model's support (seed %d)",
  async (seed) => {
    const random = seededRandom(seed);
    const agents = await Promise.all(Array.from({ length: 250 }, (_, index) => agentNamed(index)));
    const hashed = async (signing) => ({ ...(await signing), hash: hashOf(await signing) });
    const topic = { subject: "s", predicate: "p" };
    const time = START_MS;
    const epoch = await hashed(agents[0].epoch({ name: "old", time }));
    const assertions = await Promise.all(
      agents
        .slice(0, 100)
        .map((agent, index) =>
          hashed(agent.assertion({ ...topic, object: index % 2, time, epoch: index > 3 ? epoch.hash : undefined })),
        ),
    );
    const votes = await Promise.all(
      Array.from({ length: 1600 }, (_, index) => {
        const fields = {
          assertion: assertions[random.below(6)].hash,
          weight: random.pick([-1, 0.5, 1]),
          time: time - index,
        };
        return hashed(random.pick(agents).vote({ subject: "s", ...fields }));
      }),
    );
    const retirements = await Promise.all([
      hashed(agents[0].assertion({ ...topic, object: 0, time, supersedes: assertions[0].hash })),
      hashed(agents[0].epoch({ name: "new", time, supersedes: epoch.hash })),
      hashed(agents[1].assertion({ ...topic, object: 2, time, supersedes: assertions[1].hash })),
    ]);
    const mixed = model.shuffled(random, votes);
    const steps = [mixed.splice(0, 1000), [epoch, ...assertions]];
    for (const retirement of retirements)
      steps.push([retirement], ...Array.from({ length: 5 }, () => mixed.splice(0, 40)));

    await using node = await startClaims();
    const held = [];
    for (const step of steps) {
      await send(node.claims, model.unhashed(step));
      held.push(...step);
      if (random.chance(0.3)) await node.crash();
      if (step.length === 1) await expectAnswer(node.claims, topic, model.standings(held, topic));
    }
    await node.engine.compact();
    expect(node.store.scanPrefix("claims.jobs", new Uint8Array(), { limit: 1 })).toEqual([]);
    await expectAnswer(node.claims, topic, model.standings(held, topic));
  },
);

test.each(seeds(4))("an export, loaded in another order, gives exactly the same answers (seed %d)", async (seed) => {
  const random = seededRandom(seed);
  const { agents, claims: all } = await model.tangle(random, 150);
  await using first = await startClaims();
  await using second = await startClaims();
  await send(first.claims, model.unhashed(all));
  await first.claims.setGold({ ...model.TOPICS[0], object: 1 });
  await first.claims.setTrust(agents[1], 0.9);
  const exported = await everything("claims", (query) => first.claims.export(query), { limit: 1 + random.below(9) });
  expect(exported.map(hashOf).sort()).toEqual(all.map(({ hash }) => hash).sort());
  await second.claims.importTrust(await everything("rules", (query) => first.claims.exportTrust(query), { limit: 1 }));
  await send(second.claims, model.shuffled(random, exported));
  for (const lens of ["recency", "consensus", "authority", "learned", "skeptic"]) {
    const query = { predicate: "p", lens };
    expect(await second.claims.resolveAll(query)).toEqual(await first.claims.resolveAll(query));
  }
});
