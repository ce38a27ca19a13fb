import { expect, setDefaultTimeout, test } from "bun:test";
import { createHandler } from "../../routes/handler.ts";
import { connect } from "../../src/client/index.ts";
import { open } from "../../src/index.ts";
import { agentNamed, failureOf } from "../claims/harness.ts";

setDefaultTimeout(60_000);

test("every call of the client gives what the library's own gives", async () => {
  await using db = await open(":memory:");
  const handler = createHandler(db, { allowAnonymous: true, log: () => {} });
  const { claims } = connect("http://localhost", { fetch: handler.fetch });
  const [alice, bob] = await Promise.all([agentNamed("alice"), agentNamed("bob")]);
  const topic = { subject: "a b+c&d=\0%", predicate: "p/q" };
  const object = JSON.parse('{"__proto__":[1]}');
  const epoch = await claims.addEpoch(await alice.epoch({ name: "e" }));
  const { hashes } = await claims.assert([
    await alice.assertion({ ...topic, object }),
    await bob.assertion({ ...topic, object: 2 }),
  ]);
  const vote = await claims.vote(await bob.vote({ subject: topic.subject, assertion: hashes[0], weight: 0.5 }));
  await claims.setGold({ ...topic, object });
  await claims.setPack("staff", [alice.agent]);
  await claims.setTrust(bob.agent, 0.25);
  await claims.setQuota(bob.agent, 7);
  const { rules } = await claims.exportTrust();
  expect(rules).toHaveLength(4);

  const reads = [
    ["resolve", { ...topic, lens: "authority", pack: "staff", asOf: new Date(Date.now() + 1000) }],
    ["resolveAll", { predicate: topic.predicate }],
    ["getAssertion", hashes[0], { after: vote.position }],
    ["getAssertion", vote.hash],
    ["getVote", hashes[0], vote.hash],
    ["getEpoch", epoch.hash],
    ["getAgent", alice.agent, { predicate: topic.predicate }],
    ["getPack", "staff"],
    ["getPack", "nobody"],
    ["listAssertions", { ...topic, limit: 1 }],
    ["listVotes", hashes[0]],
    ...["listEpochs", "listDisputes", "listAudit", "listAgents", "listPacks", "listGold", "listQuotas", "export"].map(
      (name) => [name],
    ),
  ];
  for (const [name, ...args] of reads) {
    expect(JSON.stringify(await claims[name](...args)), name).toBe(JSON.stringify(await db.claims[name](...args)));
  }
  expect(await claims.getAgent(alice.agent)).toMatchObject({ right: 1 });
  expect((await failureOf(claims.resolve({ ...topic, subject: "other" }))).code).toBe("not_found");

  await Promise.all([
    claims.deleteGold(topic),
    claims.deletePack("staff"),
    claims.deleteTrust(bob.agent),
    claims.deleteQuota(bob.agent),
  ]);
  expect((await claims.exportTrust()).rules).toEqual([]);
  await claims.importTrust(rules);
  expect((await db.claims.exportTrust()).rules).toEqual(rules);
});
