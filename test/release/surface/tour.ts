// Sends a version 1 request to every route, in such a way that each optional field of an answer appears.

import { createSigner, open } from "ebbdb";
import { createHandler } from "ebbdb/handler";
import { newFolder } from "../../support/folders.ts";
import { ADMIN_KEY } from "../../support/server.ts";
import { SOURCE } from "../fixture-content.ts";
import { natsOn, nodeOn } from "../hosts.ts";
import { Answers } from "./answers.ts";

const realm = "tour";
const signers = await Promise.all(["01", "02", "03"].map((byte) => createSigner(byte.repeat(32), { realm })));
const LENSES = ["recency", "consensus", "authority", "learned", "skeptic"];
const PROFILE = {
  kind: "item",
  related: { creator: { kind: "creator", field: "creator" }, topic: { kind: "topic", edge: "about" } },
  terms: [
    { name: "liked", measure: "like.score.24h", scale: "log", weight: 2 },
    { ratio: { of: "like.count.all", to: "view.count.all", prior: 0.1, smoothing: 5 } },
    { edge: "follows", via: "creator" },
  ],
  filter: { year: { gte: 2000 } },
  exclude: [{ edge: "blocks", via: "creator" }],
  cap: { via: "creator", max: 5 },
  maxCandidates: 100,
};

/** Asks for a list twice: for one item, which gives a cursor, and for all, which gives none. */
async function list(http, route, { query, path } = {}) {
  await http.call(route, { path, query: { ...query, limit: 1 } });
  await http.call(route, { path, query });
}

async function tourSignals(http, db) {
  const durability = { level: "batched", maxBatch: 10, maxDelayMs: 1 };
  await http.call("PUT /v1/signals/{}", { path: ["play"], body: { halfLives: ["1h"], durability } });
  await http.call("PUT /v1/signals/{}", { path: ["glance"], body: { durability: "eventual" } });
  const event = { kind: "item", entity: "a", signal: "play", weight: 2, user: "u", time: Date.now() - 1000, id: "e" };
  const likes = ["a", "b"].map((entity) => ({ entity, signal: "like" }));
  await http.call("POST /v1/events", { body: { entity: "a", signal: "glance" } });
  await http.call("POST /v1/events", { body: [event, ...likes] });
  const old = { entity: "a", signal: "play", time: Date.now() - 20 * 86_400_000 };
  await http.call("POST /v1/imports/{}", { path: [SOURCE], body: { from: 0, to: 1, events: [old] } });
  await http.call("GET /v1/imports/{}", { path: [SOURCE] });
  await list(http, "GET /v1/events");
  await list(http, "GET /v1/entities/{}/{}/events", { path: ["item", "a"] });
  for (const grain of ["hour", "day"]) {
    await list(http, "GET /v1/entities/{}/{}/history", { path: ["item", "a"], query: { grain } });
  }
  // Retention drops the old event, so the backfill for a new half-life says from when it is complete.
  await db.compact();
  await http.call("PUT /v1/signals/{}", { path: ["play"], body: { halfLives: ["1h", "30d"] } });
  await db.compact();
}

async function tourEntities(http) {
  const edge = "/v1/entities/{}/{}/edges/{}/{}/{}";
  for (const id of ["a", "b", "c"]) {
    await http.call("PUT /v1/entities/{}/{}", { path: ["item", id], body: { creator: "ada", year: 2020 } });
    await http.call(`PUT ${edge}`, { path: ["user", "u", "follows", "creator", id], body: { weight: 2 } });
  }
  await http.call("DELETE /v1/entities/{}/{}", { path: ["item", "c"] });
  await http.call(`DELETE ${edge}`, { path: ["user", "u", "follows", "creator", "c"] });
  await http.call("GET /v1/entities/{}/{}", { path: ["item", "a"] });
  await list(http, "GET /v1/entities/{}", { path: ["item"] });
  await list(http, "GET /v1/entities/{}/{}/edges", { path: ["user", "u"] });
  await list(http, "GET /v1/edges/{}", { path: ["user"] });
}

async function tourRanking(http) {
  await http.call("PUT /v1/profiles/{}", { path: ["home"], body: PROFILE });
  await http.call("GET /v1/schema");
  for (const query of [{ by: "like.score.24h" }, { profile: "home", user: "u", explain: true }]) {
    const body = { ...query, kind: "item", filter: { year: 2020 }, exclude: ["z"], at: Date.now() + 1000 };
    await list(http, "GET /v1/top", { query });
    for (const limit of [1, 10]) await http.call("POST /v1/top", { body: { ...body, limit } });
    await http.call("POST /v1/rank", { body: { ...body, candidates: ["a", "b"], limit: 2 } });
  }
}

async function tourClaims(http) {
  const [first, second, third] = signers;
  const older = await http.call("POST /v1/epochs", { body: await first.epoch({ name: "one" }) });
  const { hashes } = await http.call("POST /v1/epochs", {
    body: [await first.epoch({ name: "two", supersedes: older.hash })],
  });
  const [epoch] = hashes;
  await http.call("GET /v1/epochs/{}", { path: [epoch] });
  await list(http, "GET /v1/epochs");

  for (const subject of ["sky", "sea"]) {
    const question = { subject, predicate: "colour" };
    const draft = await http.call("POST /v1/assertions", {
      body: await first.assertion({ ...question, object: "red" }),
    });
    const fields = { object: "blue", confidence: 0.9, source: "a look", epoch, supersedes: draft.hash };
    const body = [
      await first.assertion({ ...question, ...fields }),
      await second.assertion({ ...question, object: "grey" }),
    ];
    const [assertion] = (await http.call("POST /v1/assertions", { body })).hashes;
    const vote = await http.call("POST /v1/votes", { body: await third.vote({ subject, assertion, weight: 1 }) });
    await http.call("POST /v1/votes", { body: [await second.vote({ subject, assertion, weight: 0.5 })] });
    await http.call("GET /v1/assertions/{}", { path: [assertion] });
    await http.call("GET /v1/assertions/{}/votes/{}", { path: [assertion, vote.hash] });
    await list(http, "GET /v1/assertions/{}/votes", { path: [assertion] });
    await list(http, "GET /v1/assertions", { query: question });
  }
  await list(http, "GET /v1/claims");
}

async function tourTrust(http) {
  const agents = signers.map(({ agent }) => agent);
  for (const [index, agent] of agents.entries()) {
    await http.call("PUT /v1/agents/{}", { path: [agent], body: { trust: 0.8 } });
    await http.call("PUT /v1/packs/{}", { path: [`pack-${index}`], body: { agents } });
    await http.call("PUT /v1/admin/quotas/{}", { path: [agent], body: { claimsPerMinute: 1000 } });
    await http.call("POST /v1/admin/gold", { body: { subject: `gold-${index}`, predicate: "size", object: "big" } });
  }
  await http.call("DELETE /v1/agents/{}", { path: [agents[2]] });
  await http.call("DELETE /v1/packs/{}", { path: ["pack-2"] });
  await http.call("DELETE /v1/admin/quotas/{}", { path: [agents[2]] });
  await http.call("DELETE /v1/admin/gold", { query: { subject: "gold-2", predicate: "size" } });
  await http.call("POST /v1/admin/trust", { body: [{ type: "trust", agent: agents[0], trust: 0.7 }] });
  await http.call("GET /v1/packs/{}", { path: ["pack-0"] });
  for (const name of ["agents", "packs", "admin/quotas", "admin/gold", "admin/trust"])
    await list(http, `GET /v1/${name}`);
}

async function tourLenses(http) {
  const question = { subject: "sky", predicate: "colour" };
  for (const lens of LENSES) {
    await http.call("GET /v1/resolve", { query: { ...question, lens, fresh: true } });
    await list(http, "GET /v1/resolutions", { query: { predicate: "colour", lens } });
  }
  const options = { lens: "authority", pack: "pack-0", halfLife: "30d", includeSuperseded: true };
  await http.call("GET /v1/resolve", { query: { ...question, ...options } });
  await http.call("GET /v1/resolve", { query: { subject: "unheard-of", predicate: "colour" } });
  await http.call("GET /v1/agents/{}", { path: [signers[0].agent], query: { predicate: "colour" } });
  await list(http, "GET /v1/disputes");
  await list(http, "GET /v1/admin/audit");
}

async function tourKeys(http) {
  const body = { name: "reader", scopes: ["read"], requestsPerSecond: 100 };
  const { id, key } = await http.call("POST /v1/admin/keys", { body });
  await http.call("POST /v1/events", { key, body: { entity: "a", signal: "like" } });
  await http.call("GET /v1/admin/keys");
  await http.call("DELETE /v1/admin/keys/{}", { path: [id] });
  await http.call("GET /v1/admin/keys");
}

/** Reads every change so far, and then has its key revoked, so that the feed ends with a problem. */
async function tourFeed(http, db) {
  const { id, key } = await db.keys.create({ name: "follower", scopes: ["read"] });
  await db.record({ entity: "the-last-change", signal: "like" });
  const feed = await http.send("GET /v1/log", { key, query: { from: "start" } });
  let text = "";
  for await (const piece of feed.body.pipeThrough(new TextDecoderStream())) {
    text += piece;
    if (!piece.includes("the-last-change")) continue;
    await db.keys.revoke(id);
    await db.record({ entity: "a", signal: "like" });
  }
  await http.note("GET /v1/log", new Response(text, feed));
}

async function tourRefusals(http) {
  const event = { entity: "a", signal: "like" };
  await http.call("POST /v1/events", { body: { ...event, weight: "much" } });
  await http.call("POST /v1/events", { body: event, key: "wrong" });
  await http.call("POST /v1/events", { body: Array(10_001).fill(event) });
  await http.call("POST /v1/events", { body: event, headers: { "content-type": "application/xml" } });
  await http.call("POST /v1/events", { body: event, headers: { "retry-age-ms": "86400000" } });
  await http.call("POST /v1/imports/{}", {
    path: [SOURCE],
    body: { from: 5, to: 6, events: [{ ...event, time: Date.now() }] },
  });
  await http.call("GET /v1/entities/{}/{}", { path: ["item", "unheard-of"] });
  await http.call("GET /v1/no-such-route");
  await http.call("PATCH /v1/events");
  await http.call("GET /v1/cluster");
  const body = { name: "slow", scopes: ["read"], requestsPerSecond: 0.001 };
  const { key } = await http.call("POST /v1/admin/keys", { body });
  for (let count = 0; count < 3; count++) await http.call("GET /v1/packs", { key });
}

/** The lines of a single server's answers. */
export async function answerLines() {
  await using db = await open(":memory:", { archive: false, realm });
  const stopping = new AbortController();
  const handler = createHandler(db, { adminKey: ADMIN_KEY, logLevel: "silent", signal: stopping.signal });
  const http = new Answers(handler.fetch, ADMIN_KEY);
  const tours = [
    tourSignals,
    tourEntities,
    tourRanking,
    tourClaims,
    tourTrust,
    tourLenses,
    tourKeys,
    tourFeed,
    tourRefusals,
  ];
  for (const tour of tours) await tour(http, db);
  for (const path of ["/", "/healthz", "/readyz", "/openapi.json", "/v1/stats", "/metrics"])
    await http.call(`GET ${path}`);
  const full = createHandler(db, { adminKey: ADMIN_KEY, logLevel: "silent", maxFeeds: 0 });
  await http.note("GET /v1/log", await new Answers(full.fetch, ADMIN_KEY).send("GET /v1/log"));
  stopping.abort();
  await http.call("GET /readyz");
  return http.lines;
}

/** The lines of the answers that only a node of a cluster gives. */
export async function clusterAnswerLines() {
  using folder = newFolder();
  await using nats = await natsOn(folder.path);
  await using node = await nodeOn(nats, { EBBDB_SHARDS: "1" });
  const http = new Answers(fetch, node.key, node.url);
  for (const path of ["/v1/cluster", "/v1/stats", "/metrics"]) await http.call(`GET ${path}`);
  return [...http.lines].filter((line) => line.includes("cluster"));
}
