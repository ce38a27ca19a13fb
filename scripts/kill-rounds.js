// Kills the real server again and again under load, and checks that nothing acknowledged is lost or counted twice.
//
//   bun scripts/kill-rounds.js [ROUNDS]

import assert from "node:assert/strict";
import { createSigner, generateAgentKeys } from "../src/claims/signing.ts";
import { runCommand, startServer } from "../test/support/server.ts";

const ENTITIES = 200;
const MOST_WRITES_A_ROUND = 150;
/** Small, so that a kill often falls inside a checkpoint, a merge or the start of a segment. */
const SETTINGS = {
  EBBDB_SEGMENT_SIZE_BYTES: "64KiB",
  EBBDB_KEEP_SEGMENTS: "0",
  EBBDB_CHECKPOINT_RECORDS: "40",
  EBBDB_MAX_HOT: "300",
  EBBDB_LOG_LEVEL: "error",
};

const below = (limit) => Math.floor(Math.random() * limit);

/** Gives undefined if the server died before it had answered. */
async function call(server, path, body) {
  const init = body && { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const [status, answer] = await fetch(server.url + path, init)
    .then(async (response) => [response.status, await response.json()])
    .catch(() => []);
  if (status >= 300) throw new Error(`${path} answered ${status}: ${answer.detail}`);
  return answer;
}

/** Writes events of one signal to a kind of its own, one request at a time. */
class EventWriter {
  acknowledged = 0;
  #sums = {};
  #unanswered;
  #nextId = 0;

  constructor(server, signal, kind) {
    Object.assign(this, { server, signal, kind });
  }

  async write() {
    const { server, signal, kind } = this;
    this.#unanswered ??= Array.from({ length: 1 + below(40) }, () => {
      return { entity: below(ENTITIES), kind, signal, weight: 1 + below(1000), id: this.#nextId++ };
    });
    if (!(await call(server, "/v1/events", this.#unanswered))) return false;
    this.acknowledged += this.#unanswered.length;
    this.#sums = this.#withUnanswered();
    this.#unanswered = undefined;
    return true;
  }

  /** The request that got no answer is there whole or not at all, and counts once when it is sent again. */
  async check() {
    const read = async () => {
      const { results } = await call(this.server, `/v1/top?by=${this.signal}.sum.all&kind=${this.kind}&limit=1000`);
      return Object.fromEntries(results.map(({ entity, value }) => [entity, value]));
    };
    const found = await read();
    if (!Bun.deepEquals(found, this.#withUnanswered())) assert.deepEqual(found, this.#sums);
    assert.ok(await this.write());
    assert.deepEqual(await read(), this.#sums);
  }

  #withUnanswered() {
    const sums = { ...this.#sums };
    for (const { entity, weight } of this.#unanswered ?? []) sums[entity] = (sums[entity] ?? 0) + weight;
    return sums;
  }
}

/** Makes an assertion, has each agent vote on it once, and goes on to the next. */
class VoteWriter {
  acknowledged = 0;
  #ballots = [];
  #checked = 0;
  #unanswered;

  constructor(server, agents, subject) {
    Object.assign(this, { server, agents, subject });
  }

  async write() {
    const { server, agents, subject } = this;
    const ballot = this.#ballots.at(-1);
    const voters = agents.slice(ballot?.votes ?? agents.length).slice(0, 1 + below(4));
    this.#unanswered ??= await (voters.length > 0
      ? Promise.all(voters.map((agent) => agent.vote({ subject, assertion: ballot.hash, weight: 0.5 })))
      : agents[0].assertion({ subject, predicate: `p${this.#ballots.length}`, object: true }));
    const votes = this.#unanswered.length;
    const answer = await call(server, votes ? "/v1/votes" : "/v1/assertions", this.#unanswered);
    if (!answer) return false;
    if (votes) ballot.votes += votes;
    else this.#ballots.push({ hash: answer.hash, votes: 0 });
    this.acknowledged += votes ?? 0;
    this.#unanswered = undefined;
    return true;
  }

  /** Checks the assertions that have changed since the last check, or all. */
  async check(all) {
    const compare = async (ballot, unanswered) => {
      const { voteCount, voteWeight } = await call(this.server, `/v1/assertions/${ballot.hash}`);
      assert.ok([ballot.votes, ballot.votes + unanswered].includes(voteCount), `${voteCount} of ${ballot.votes} votes`);
      assert.equal(voteWeight, voteCount / 2);
    };
    const last = this.#ballots.at(-1);
    for (const ballot of this.#ballots.slice(all ? 0 : this.#checked)) {
      await compare(ballot, (ballot === last && this.#unanswered?.length) || 0);
    }
    this.#checked = Math.max(this.#ballots.length - 1, 0);
    assert.ok(await this.write());
    await compare(this.#ballots.at(-1), 0);
  }
}

/** Throws at the first write that is lost or counted twice. Gives how many events and votes were acknowledged. */
export async function killRounds(rounds, report = () => {}) {
  await using server = await startServer({ key: null, env: SETTINGS });
  const newAgent = async () => createSigner((await generateAgentKeys()).secretKey);
  const agents = await Promise.all(Array.from({ length: 24 }, newAgent));
  const eventWriters = ["view", "view", "like", "purchase"].map(
    (signal, n) => new EventWriter(server, signal, `k${n}`),
  );
  const voteWriters = ["a", "b"].map((subject) => new VoteWriter(server, agents, subject));
  const writers = [...eventWriters, ...voteWriters];
  const sum = (some) => some.reduce((total, writer) => total + writer.acknowledged, 0);
  const totals = () => ({ events: sum(eventWriters), votes: sum(voteWriters) });
  for (let round = 1; round <= rounds; round++) {
    // By writes and not by time, so that a round means as much on a slow machine.
    let writesLeft = 1 + below(MOST_WRITES_A_ROUND);
    const due = Promise.withResolvers();
    const load = writers.map(async (writer) => {
      while (await writer.write()) if (--writesLeft === 0) setTimeout(due.resolve, below(5));
      assert.ok(writesLeft <= 0, "the server ended by itself");
    });
    await Promise.all([...load, due.promise.then(() => server.kill())]);
    await server.start();
    await Promise.all(writers.map((writer) => writer.check(round === rounds)));
    report(round, totals());
  }
  const { code, stdout } = await runCommand(["verify", "--dir", server.dir]);
  assert.equal(code, 0, stdout);
  return totals();
}

if (import.meta.main) {
  const rounds = Number(process.argv[2] ?? 200);
  assert.ok(Number.isInteger(rounds) && rounds > 0, "usage: bun scripts/kill-rounds.js [ROUNDS]");
  await killRounds(rounds, (round, { events, votes }) => {
    if (round % 10 === 0 || round === rounds) console.log(`round ${round}: ${events} events, ${votes} votes`);
  });
  console.log("nothing was lost or counted twice, and the database verifies");
}
