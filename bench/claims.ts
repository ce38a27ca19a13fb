import { createPublicKey, verify } from "node:crypto";
import { join } from "node:path";
import { fromHex, toHex, utf8 } from "../src/base/bytes.ts";
import { systemClock } from "../src/base/clock.ts";
import { encodeClaims } from "../src/claims/records.ts";
import { canonicalJson, createSigner, deriveSecretKey, type Signer } from "../src/claims/signing.ts";
import type { AssertionBody, Claim, VoteBody } from "../src/claims/types.ts";
import { Database } from "../src/database/database.ts";
import { startLocal } from "../src/database/local-backend.ts";
import { databaseSettings, loadSettings } from "../src/database/settings.ts";
import { open } from "../src/index.ts";
import { RecordType } from "../src/log/log.ts";
import { MemoryLog } from "../src/log/memory-log.ts";
import { openStore } from "../src/platform/disk/store-file.ts";
import { type Core, loadCore } from "../wasm/core.ts";
import { blake3 } from "../wasm/hashes.ts";
import { alternate, type Benchmark, type BenchOptions, microsPerCall, type Result, scratchFolder } from "./harness.ts";

const PREDICATE = "class";
const BATCH_VOTES = 500;
const WRITERS = 4;
const VERIFIED_AT_ONCE = 256;

interface Election {
  assertions: Claim<AssertionBody>[];
  votes: Claim<VoteBody>[];
}

const signerNamed = async (name: string): Promise<Signer> => createSigner(await deriveSecretKey("benchmark", name));
const hashOf = (core: Core, body: object): string => toHex(blake3(core, utf8(canonicalJson(body))));

/** Two rival assertions on each subject, and one vote from every agent. */
async function election(core: Core, agents: readonly Signer[], subjects: number): Promise<Election> {
  const author = await signerNamed("author");
  const assertions = await Promise.all(
    Array.from({ length: 2 * subjects }, (_, index) =>
      author.assertion({ subject: `subject-${index >> 1}`, predicate: PREDICATE, object: index % 2 }),
    ),
  );
  const targets = assertions.map(({ body }) => ({ subject: body.subject, assertion: hashOf(core, body) }));
  const votes = agents.map((agent, index) =>
    agent.vote({ ...(targets[index % targets.length] as VoteBody), weight: 1 }),
  );
  return { assertions, votes: await Promise.all(votes) };
}

async function perSecond(count: number, work: () => unknown): Promise<number> {
  const startMs = performance.now();
  await work();
  return (1000 * count) / (performance.now() - startMs);
}

/** From the first request until every vote is durable and in a tally, on a real disk. */
async function ingest({ assertions, votes }: Election): Promise<number> {
  using folder = scratchFolder();
  await using db = await open(folder.path);
  const { hashes } = await db.claims.assert(assertions);
  await db.checkpoint();
  let sent = 0;
  const writer = async (): Promise<void> => {
    while (sent < votes.length) {
      sent += BATCH_VOTES;
      await db.claims.vote(votes.slice(sent - BATCH_VOTES, sent));
    }
  };
  const rate = await perSecond(votes.length, async () => {
    await Promise.all(Array.from({ length: WRITERS }, writer));
    await db.claims.getAssertion(hashes[0] as string);
  });
  let counted = 0;
  for (const hash of hashes) counted += (await db.claims.getAssertion(hash))?.voteCount ?? 0;
  if (counted !== votes.length) throw new Error(`${votes.length} votes were sent, and ${counted} counted`);
  return rate;
}

/** Verification and nothing else: the bytes are ready and the keys are imported. */
async function bareVerifiers(
  votes: readonly Claim<VoteBody>[],
): Promise<Record<"oneCore" | "allCores", () => Promise<number>>> {
  const prepared = await Promise.all(
    votes.map(async ({ body, signature }) => {
      const key = await crypto.subtle.importKey("raw", fromHex(body.agent), "Ed25519", true, ["verify"]);
      const x = Buffer.from(body.agent, "hex").toString("base64url");
      const nodeKey = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
      return { key, nodeKey, bytes: utf8(canonicalJson(body)), signature: fromHex(signature) };
    }),
  );
  const require = (isValid: boolean): void => {
    if (!isValid) throw new Error("a signature did not verify");
  };
  const oneCore = (): void => {
    for (const { nodeKey, bytes, signature } of prepared) require(verify(null, bytes, nodeKey, signature));
  };
  const allCores = (): Promise<unknown> => {
    const rest = prepared.values();
    const lane = async (): Promise<void> => {
      for (const { key, bytes, signature } of rest)
        require(await crypto.subtle.verify("Ed25519", key, signature, bytes));
    };
    return Promise.all(Array.from({ length: VERIFIED_AT_ONCE }, lane));
  };
  return { oneCore: () => perSecond(votes.length, oneCore), allCores: () => perSecond(votes.length, allCores) };
}

async function ingestResults({ quick, runs }: BenchOptions, core: Core): Promise<Result[]> {
  const count = quick ? 6000 : 40_000;
  const agents = await Promise.all(Array.from({ length: count }, (_, index) => signerNamed(String(index))));
  const results: Result[] = [];
  for (const subjects of [1, 1000]) {
    const held = await election(core, agents, subjects);
    const samples = await alternate(runs, { ebbdb: () => ingest(held), ...(await bareVerifiers(held.votes)) });
    results.push({
      workload: `signed votes, durable and indexed, on ${subjects === 1 ? "one subject" : "1,000 subjects"}`,
      unit: "votes/s",
      better: "higher",
      samples: samples.ebbdb,
      peers: [
        { name: "bare Ed25519 verify, one core", samples: samples.oneCore, target: 0.6 },
        { name: "bare Ed25519 verify, all cores", samples: samples.allCores },
      ],
      note: `${count} agents, ${WRITERS} writers, ${BATCH_VOTES} votes a request`,
    });
  }
  return results;
}

/** A database with one assertion and this many votes. They enter at the log, since signing a million takes minutes. */
async function withVotes(path: string, count: number): Promise<{ db: Database; hash: string }> {
  const core = await loadCore();
  const settings = loadSettings(databaseSettings, { options: {} });
  const store = await openStore(path, core, { cacheBytes: settings.storeCacheBytes });
  const backend = await startLocal({
    log: new MemoryLog({ clock: systemClock }),
    store,
    core,
    clock: systemClock,
    settings,
  });
  const db = new Database(backend, settings);
  const author = await signerNamed("author");
  const { hash } = await db.claims.assert(await author.assertion({ subject: "s", predicate: PREDICATE, object: 1 }));
  for (let done = 0; done < count; done += 2000) {
    const votes = Array.from({ length: Math.min(2000, count - done) }, () => {
      const agent = toHex(crypto.getRandomValues(new Uint8Array(32)));
      const body = { type: "vote", subject: "s", assertion: hash, weight: 1, agent, time: Date.now() };
      return { hash: hashOf(core, body), signature: agent + agent, agent, text: canonicalJson(body) };
    });
    await backend.engine.write(RecordType.vote, encodeClaims(votes));
  }
  await db.checkpoint();
  if ((await db.claims.getAssertion(hash))?.voteCount !== count) throw new Error("votes are missing from the tally");
  return { db, hash };
}

async function readResults({ quick, runs }: BenchOptions): Promise<Result[]> {
  using folder = scratchFolder();
  const count = quick ? 20_000 : 1_000_000;
  const few = await withVotes(join(folder.path, "few.db"), 10);
  const many = await withVotes(join(folder.path, "many.db"), count);
  const reads = {
    "read a tally": ({ db, hash }: typeof few) => db.claims.getAssertion(hash),
    "resolve by consensus": ({ db }: typeof few) => db.claims.resolve({ subject: "s", predicate: PREDICATE }),
  };
  const results: Result[] = [];
  for (const [name, read] of Object.entries(reads)) {
    const time = (side: typeof few) => () => microsPerCall(quick ? 100 : 500, () => read(side));
    const samples = await alternate(runs, { many: time(many), few: time(few) });
    results.push({
      workload: `${name}, ${count.toLocaleString("en-US")} votes`,
      unit: "µs",
      better: "lower",
      samples: samples.many,
      peers: [{ name: "ebbdb with 10 votes", samples: samples.few, target: 0.5 }],
    });
  }
  await Promise.all([few.db.close(), many.db.close()]);
  return results;
}

/** Votes in against bare signature checks, and reads against the number of votes. */
export const run: Benchmark = async (options) => [
  ...(await ingestResults(options, await loadCore())),
  ...(await readResults(options)),
];
