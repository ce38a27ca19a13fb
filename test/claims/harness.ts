import { createHash } from "node:crypto";
import { createBLAKE3 } from "hash-wasm";
import { systemClock } from "../../src/base/clock.ts";
import { ClaimStore } from "../../src/claims/claim-store.ts";
import { canonicalJson, createSigner } from "../../src/claims/signing.ts";
import { Database } from "../../src/database/database.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import { MemoryLog } from "../../src/log/memory-log.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";

/** When a test's clock starts. */
export const START_MS = Date.UTC(2025, 5, 1);

/** The same agent for the same name, in every run. */
export const agentNamed = (name, options) =>
  createSigner(createHash("sha256").update(String(name)).digest("hex"), options);

const hasher = await createBLAKE3();

/** A claim's hash, by the independent BLAKE3. */
export const hashOf = (claim) => hasher.init().update(canonicalJson(claim.body)).digest();

/** A clock with real timers whose time moves only when `nowMs` is set. */
export function stillClock() {
  const clock = { ...systemClock, nowMs: START_MS, now: () => clock.nowMs, monotonic: () => clock.nowMs };
  return clock;
}

/** `db.claims` on any claim store. */
export const facadeOf = (service, clock, beforeRead = () => undefined) =>
  new Database({ claims: service, now: () => clock.now(), beforeRead, clock }).claims;

const keptOpen = (part) =>
  new Proxy(part, {
    get(target, name) {
      if (name === "close") return async () => {};
      return typeof target[name] === "function" ? target[name].bind(target) : target[name];
    },
  });

/** Claims alone on a real engine and a SQLite store in memory. `crash` starts again from whatever the store holds. */
export async function startClaims({ clock = stillClock(), ...options } = {}) {
  const core = await loadCore();
  const settings = loadSettings(databaseSettings, { options });
  const store = await openStore(":memory:", core);
  const log = new MemoryLog({ clock });
  const node = {
    clock,
    log,
    store,
    async start() {
      const engine = new Engine({ log: keptOpen(log), store: keptOpen(store), core, clock, settings });
      const service = new ClaimStore(engine, core, settings);
      await engine.start();
      Object.assign(node, { engine, service, claims: facadeOf(service, clock, (after) => engine.beforeRead(after)) });
    },
    async crash() {
      await node.engine.close(false);
      await node.start();
    },
    async [Symbol.asyncDispose]() {
      await node.engine.close(false);
      await store.close();
    },
  };
  await node.start();
  return node;
}

/** Sends claims of any type, one request for each run of the same type. */
export async function send(claims, signed) {
  const methods = { assertion: "assert", vote: "vote", epoch: "addEpoch" };
  for (let start = 0, end = 0; start < signed.length; start = end) {
    const { type } = signed[start].body;
    while (signed[end]?.body.type === type) end++;
    await claims[methods[type]](signed.slice(start, end));
  }
}

/** Every item of a listing. */
export async function everything(name, list, query = {}) {
  const items = [];
  for (let page = {}; page.next !== null; ) {
    page = await list({ ...query, cursor: page.next });
    items.push(...page[name]);
  }
  return items;
}

/** The error that a call fails with. */
export const failureOf = (promise) =>
  promise.then(
    (value) => {
      throw new Error(`expected a failure, got ${JSON.stringify(value)}`);
    },
    (error) => error,
  );

/** An answer, or undefined where there is no candidate. */
export const resolveOrNone = (claims, query) =>
  claims.resolve(query).catch((error) => {
    if (error.code !== "not_found") throw error;
  });
