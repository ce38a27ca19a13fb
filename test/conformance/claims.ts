import { expect, test } from "bun:test";
import { blake3 } from "hash-wasm";
import { expectOk, expectProblem, uniqueName } from "./api.ts";
import { follow } from "./feed.ts";

const hex = (bytes) => Buffer.from(bytes).toString("hex");

/** An agent on plain WebCrypto. For flat bodies, RFC 8785 is `JSON.stringify` with sorted keys. */
export async function plainAgent() {
  const { publicKey, privateKey } = await crypto.subtle.generateKey("Ed25519", true, ["sign", "verify"]);
  const agent = hex(await crypto.subtle.exportKey("raw", publicKey));
  async function sign(type, fields) {
    const body = { type, time: Date.now(), ...fields, agent };
    const text = JSON.stringify(body, Object.keys(body).sort());
    const signature = hex(await crypto.subtle.sign("Ed25519", privateKey, Buffer.from(text)));
    return { claim: { body, signature }, hash: await blake3(text) };
  }
  return { agent, sign };
}

const plainAgents = (count) => Promise.all(Array.from({ length: count }, plainAgent));

export function claimTests(api) {
  const newTopic = () => ({ subject: uniqueName("a:b\0/é+ <i>"), predicate: uniqueName("p") });
  const submit = async (agent, type, fields) => {
    const { claim, hash } = await agent.sign(type, fields);
    const receipt = expectOk(await api.post(`/v1/${type}s`, claim), 202);
    expect(receipt).toEqual({ hash, position: expect.any(String) });
    return { ...claim, hash, after: receipt.position };
  };
  const resolve = async (query) => expectOk(await api.get("/v1/resolve", query));
  async function everything(path, name, query) {
    const items = [];
    for (let page = {}; page.next !== null; items.push(...page[name])) {
      page = expectOk(await api.get(path, { ...query, cursor: page.next }));
    }
    return items;
  }

  test("claims signed by plain WebCrypto are stored under their BLAKE3, and a changed vote replaces the old", async () => {
    const [alice, bob] = await plainAgents(2);
    const topic = newTopic();
    const { after: _, ...assertion } = await submit(alice, "assertion", { ...topic, object: "x", source: "a book" });
    const ballot = { subject: topic.subject, assertion: assertion.hash };
    const second = await submit(bob, "vote", { ...ballot, weight: -0.5 });
    const first = await submit(bob, "vote", { ...ballot, weight: 1, time: Date.now() - 5000 });
    const path = `/v1/assertions/${assertion.hash}`;
    const { after } = first;
    expect(expectOk(await api.get(path, { after }))).toMatchObject({ ...assertion, voteCount: 1, voteWeight: -0.5 });
    const votes = await everything(`${path}/votes`, "votes", { limit: 1 });
    expect(votes.map(({ hash, counted }) => [hash, counted])).toEqual([
      [first.hash, false],
      [second.hash, true],
    ]);
    expect(expectOk(await api.get(`${path}/votes/${first.hash}`))).toMatchObject({
      body: first.body,
      signature: first.signature,
    });
    expect(await everything("/v1/assertions", "assertions", { subject: topic.subject })).toMatchObject([assertion]);
    expect(await everything("/v1/assertions", "assertions", { ...topic, predicate: "another" })).toEqual([]);
    for (const missing of [
      `/v1/assertions/${first.hash}`,
      `/v1/assertions/${first.hash}/votes`,
      `${path}/votes/${assertion.hash}`,
    ]) {
      expectProblem(await api.get(missing), 404);
    }
    expectProblem(await api.get("/v1/assertions/abc"), 400, "hash");
    expectProblem(await api.get("/v1/assertions"), 400, "subject");
    expectProblem(await api.get(`${path}/votes`, { cursor: "abc" }), 400, "cursor");
  });

  test("votes count once their assertion arrives, once however often they are sent, and after a restart", async () => {
    const [alice, ...voters] = await plainAgents(21);
    const topic = newTopic();
    const assertion = await alice.sign("assertion", { ...topic, object: 1 });
    const subjectOf = (index) => (index < 15 ? topic.subject : `wrong ${index}`);
    const votes = await Promise.all(
      voters.map((voter, index) =>
        voter.sign("vote", { subject: subjectOf(index), assertion: assertion.hash, weight: 1 }),
      ),
    );
    for (const duplicates of [0, 20]) {
      const receipt = expectOk(
        await api.post(
          "/v1/votes",
          votes.map(({ claim }) => claim),
        ),
        202,
      );
      expect(receipt).toMatchObject({ hashes: votes.map(({ hash }) => hash), duplicates });
    }
    expectProblem(await api.get("/v1/resolve", topic), 404);
    const { position: after } = expectOk(await api.post("/v1/assertions", assertion.claim), 202);
    await api.restart();
    const path = `/v1/assertions/${assertion.hash}`;
    expect(expectOk(await api.get(path, { after }))).toMatchObject({ voteCount: 15, voteWeight: 15 });
    expect(await everything(`${path}/votes`, "votes", { limit: 7 })).toHaveLength(20);
    expect(await resolve(topic)).toMatchObject({ object: 1, confidence: 1, candidates: [{ support: 16 }] });
  });

  test("a bad claim is refused with its cause, and its request stores nothing", async () => {
    const alice = await plainAgent();
    const topic = newTopic();
    const { claim } = await alice.sign("assertion", { ...topic, object: 1 });
    const forged = { ...claim, body: { ...claim.body, object: 2 } };
    expectProblem(await api.post("/v1/assertions", [claim, forged]), 400, "assertions[1].signature");
    expectProblem(await api.post("/v1/votes", claim), 400, "body.type");
    expectProblem(await api.post("/v1/votes"), 400);
    expectProblem(await api.post("/v1/votes", [null]), 400, "votes[0]");
    const heavy = await alice.sign("vote", { subject: "s", assertion: "0".repeat(64), weight: 2 });
    expectProblem(await api.post("/v1/votes", heavy.claim), 400, "body.weight");
    const large = await alice.sign("assertion", { ...topic, object: "x".repeat(70_000) });
    expectProblem(await api.post("/v1/assertions", large.claim), 413, "body.object");
    expect(await everything("/v1/assertions", "assertions", topic)).toEqual([]);
  });

  test("each lens gives its own answer, and the dispute and the answers are listed", async () => {
    const [a, b, expert, late] = await plainAgents(4);
    const topic = newTopic();
    const time = Date.now() - 60_000;
    for (const agent of [a, b]) await submit(agent, "assertion", { ...topic, object: "popular", time });
    await submit(expert, "assertion", { ...topic, object: "expert", time });
    const { after } = await submit(late, "assertion", { ...topic, object: "new" });
    const pack = uniqueName("pack");
    expectOk(await api.put(`/v1/packs/${pack}`, { agents: [expert.agent] }));
    expectOk(await api.put(`/v1/agents/${expert.agent}`, { trust: 1 }));
    expectOk(await api.put(`/v1/agents/${a.agent}`, { trust: 0 }));
    const cases = [
      [{}, { lens: "consensus", object: "popular", confidence: 0.5 }],
      [{ halfLife: "1s" }, { object: "new" }],
      [{ lens: "recency" }, { object: "new", confidence: 0.25 }],
      [{ lens: "authority" }, { object: "expert", confidence: 0.5 }],
      [
        { lens: "authority", pack },
        { object: "expert", confidence: 1, candidateCount: 1 },
      ],
      [{ lens: "learned" }, { object: "popular", stale: false }],
      [
        { lens: "skeptic" },
        { hash: null, conflict: expect.closeTo((1.5 * Math.LN2) / Math.log(3), 9), candidateCount: 3 },
      ],
    ];
    for (const [options, answer] of cases) expect(await resolve({ ...topic, ...options, after })).toMatchObject(answer);
    expect(await everything("/v1/disputes", "disputes", { predicate: topic.predicate })).toMatchObject([
      { ...topic, support: 4 },
    ]);
    expect(await everything("/v1/admin/audit", "entries", topic)).toHaveLength(cases.length);
    expect(expectOk(await api.get(`/v1/packs/${pack}`))).toEqual({ name: pack, agents: [expert.agent] });
    expectOk(await api.delete(`/v1/packs/${pack}`));
    expectProblem(await api.get(`/v1/packs/${pack}`), 404);
    expectProblem(await api.get("/v1/resolve", { ...topic, pack }), 400, "pack");
    expectProblem(await api.get("/v1/resolve", { ...topic, lens: "best" }), 400, "lens");
  });

  test("superseded assertions and epochs are left out, unless asked for or read as of before", async () => {
    const [alice, bob] = await plainAgents(2);
    const topic = newTopic();
    const epoch = await submit(alice, "epoch", { name: "old" });
    const draft = await submit(alice, "assertion", { ...topic, object: "draft" });
    const dated = await submit(bob, "assertion", {
      ...topic,
      object: "dated",
      epoch: epoch.hash,
      supersedes: draft.hash,
    });
    const { committed } = expectOk(await api.get(`/v1/assertions/${dated.hash}`, { after: dated.after }));
    await Bun.sleep(5);
    await submit(alice, "assertion", { ...topic, object: "final", supersedes: draft.hash });
    const { after } = await submit(bob, "epoch", { name: "new", supersedes: epoch.hash });
    const objects = async (query) =>
      (await resolve({ ...topic, ...query, after })).candidates.map(({ object }) => object).sort();
    expect(await objects({})).toEqual(["final"]);
    expect(await objects({ includeSuperseded: true })).toEqual(["dated", "draft", "final"]);
    expect(await objects({ asOf: committed })).toEqual(["dated", "draft"]);
    expect(expectOk(await api.get(`/v1/epochs/${epoch.hash}`))).toMatchObject({ body: epoch.body, superseded: true });
    expect((await everything("/v1/epochs", "epochs")).map(({ hash }) => hash)).toContain(epoch.hash);
  });

  test("trust and the learned lens draw on every subject", async () => {
    const [careful, steady, careless, random] = await plainAgents(4);
    const predicate = uniqueName("p");
    const subjects = Array.from({ length: 40 }, (_, index) => `subject ${String(index).padStart(2, "0")}`);
    const answers = subjects.flatMap((subject, index) =>
      [
        [careful, index % 3],
        [steady, index % 3],
        [careless, 0],
        [random, (index >> 2) % 3],
      ].map(([agent, object]) => agent.sign("assertion", { subject, predicate, object })),
    );
    expectOk(
      await api.post(
        "/v1/assertions",
        (await Promise.all(answers)).map(({ claim }) => claim),
      ),
      202,
    );
    const learned = await everything("/v1/resolutions", "resolutions", { predicate, lens: "learned", limit: 15 });
    expect(learned.map(({ subject, object }) => [subject, object])).toEqual(
      subjects.map((subject, index) => [subject, index % 3]),
    );
    const gold = subjects.slice(0, 18).map((subject, index) => ({ subject, predicate, object: index % 3 }));
    const { position: after } = expectOk(await api.post("/v1/admin/gold", gold));
    const trustOf = async ({ agent }) => expectOk(await api.get(`/v1/agents/${agent}`, { after }));
    expect(await trustOf(careful)).toEqual({ agent: careful.agent, trust: 0.95, pinned: false, right: 18, wrong: 0 });
    expect(await trustOf(careless)).toMatchObject({ trust: 0.35, right: 6, wrong: 12 });
    expect(await everything("/v1/agents", "agents", { limit: 2 })).toContainEqual(await trustOf(careless));
    expectOk(await api.delete(`/v1/admin/gold?${new URLSearchParams({ subject: subjects[0], predicate })}`));
    expect((await everything("/v1/admin/gold", "gold")).filter((one) => one.predicate === predicate)).toEqual(
      gold.slice(1),
    );
  });

  test("an agent over its quota gets 429 and is told when to come back", async () => {
    const alice = await plainAgent();
    const topic = newTopic();
    expectOk(await api.put(`/v1/admin/quotas/${alice.agent}`, { claimsPerMinute: 1 }));
    await submit(alice, "assertion", { ...topic, object: 1 });
    const { claim } = await alice.sign("assertion", { ...topic, object: 2 });
    const refusal = await api.post("/v1/assertions", claim);
    expectProblem(refusal, 429, alice.agent);
    expect(Number(refusal.headers.get("retry-after"))).toBeGreaterThan(1);
    expectOk(await api.delete(`/v1/admin/quotas/${alice.agent}`));
    expectOk(await api.post("/v1/assertions", claim), 202);
  });

  test("epochs, trust and gold need the admin scope, and the feed carries claims but no gold", async () => {
    const alice = await plainAgent();
    const key = await api.newKey("read", "write");
    const epoch = await alice.sign("epoch", { name: "e" });
    const answers = [
      await api.post("/v1/epochs", epoch.claim, { key }),
      await api.put(`/v1/agents/${alice.agent}`, { trust: 1 }, { key }),
      await api.put("/v1/packs/mine", { agents: [] }, { key }),
      await api.post("/v1/votes", [], { key: await api.newKey("read") }),
    ];
    for (const name of ["gold", "quotas", "audit", "trust"])
      answers.push(await api.get(`/v1/admin/${name}`, {}, { key }));
    for (const answer of answers) expectProblem(answer, 403);

    const topic = newTopic();
    using feed = await follow(api, {}, { key });
    expectOk(await api.post("/v1/admin/gold", { ...topic, object: "the secret answer" }));
    const { hash } = await submit(alice, "assertion", { ...topic, object: "a guess" });
    const messages = await feed.until((message) => JSON.stringify(message).includes(hash));
    expect(JSON.stringify(messages)).toContain("a guess");
    const exported = await everything("/v1/claims", "claims");
    expect(exported.map(({ body }) => body.subject)).toContain(topic.subject);
    expect(JSON.stringify([messages, exported, await resolve({ ...topic, lens: "learned" })])).not.toContain(
      "secret answer",
    );
  });
}
