// Keeps the real server under a steady load, and fails unless its memory, open files and log stay flat. Needs /proc.
//
//   bun scripts/soak.js [SECONDS]

import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { createSigner, generateAgentKeys } from "../src/claims/signing.ts";
import { startServer } from "../test/support/server.ts";

const TICK_MS = 100;
const EVENTS_A_TICK = 200;
const ENTITIES = 5000;
const SAMPLES = 60;
const MIB = 2 ** 20;
/** How far the last third of a run may lie above the middle third, as a share and an amount. The first is warm-up. */
const ALLOWED_GROWTH = { memoryBytes: [0.1, 0], openFiles: [0, 6], logBytes: [0.25, 0] };

const below = (limit) => Math.floor(Math.random() * limit);
const median = (values) => values.toSorted((left, right) => left - right)[values.length >> 1];

function bytesIn(directory) {
  const sizeOf = (name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(directory).reduce((total, name) => total + sizeOf(name), 0);
}

function measure({ pid, dir }) {
  return {
    memoryBytes: 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]),
    openFiles: readdirSync(`/proc/${pid}/fd`).length,
    logBytes: bytesIn(join(dir, "wal")),
  };
}

/** For each figure, its median in the middle and the last third of the samples, and whether that is flat. */
export function judge(samples) {
  const third = Math.floor(samples.length / 3);
  const verdicts = Object.entries(ALLOWED_GROWTH).map(([name, [share, amount]]) => {
    const values = samples.map((sample) => sample[name]);
    const [middle, last] = [median(values.slice(-2 * third, -third)), median(values.slice(-third))];
    return [name, { middle, last, flat: last <= middle * (1 + share) + amount }];
  });
  return Object.fromEntries(verdicts);
}

/** Gives a function that sends one tick's events, votes, metadata and reads. */
async function loadOn(server) {
  const call = async (method, path, body) => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(server.url + path, { method, headers, body: body && JSON.stringify(body) });
    const answer = await response.json();
    assert.ok(response.ok, `${path} answered ${response.status}: ${answer.detail}`);
    return answer;
  };
  const newAgent = async () => createSigner((await generateAgentKeys()).secretKey);
  const agents = await Promise.all(Array.from({ length: 20 }, newAgent));
  const assertion = await agents[0].assertion({ subject: "s", predicate: "p", object: true });
  const { hash } = await call("POST", "/v1/assertions", assertion);
  const entity = () => `post-${below(ENTITIES)}`;
  return async (tick) => {
    const signal = ["impression", "view", "like", "purchase"][tick % 4];
    const events = Array.from({ length: EVENTS_A_TICK }, (_, n) => ({ entity: entity(), signal, id: `${tick}-${n}` }));
    const vote = await agents[below(agents.length)].vote({ subject: "s", assertion: hash, weight: Math.random() });
    await Promise.all([
      call("POST", "/v1/events", events),
      call("POST", "/v1/votes", vote),
      call("PUT", `/v1/entities/item/${entity()}`, { tick }),
    ]);
    await call("POST", "/v1/rank", { by: "view.score.1h", candidates: Array.from({ length: 100 }, entity) });
    await call("GET", `/v1/top?by=like.${tick % 2 ? "score" : "count"}.1h`);
    await call("GET", "/v1/resolve?subject=s&predicate=p");
  };
}

/** Runs so many seconds' worth of load, which takes longer on a machine that cannot keep up, and gives the samples. */
export async function soak(seconds, report = () => {}) {
  const ticks = (seconds * 1000) / TICK_MS;
  // In proportion, so that a run of any length sees 30 checkpoints, and its log turns over many times.
  const env = {
    EBBDB_CHECKPOINT_RECORDS: String(Math.ceil(ticks / 10)),
    EBBDB_SEGMENT_SIZE_BYTES: String(Math.max(Math.round(seconds * 2000), 65_536)),
    EBBDB_LOG_LEVEL: "error",
  };
  await using server = await startServer({ key: null, env });
  const sendTick = await loadOn(server);
  const [samples, startMs] = [[], performance.now()];
  for (let tick = 1; tick <= ticks; tick++) {
    await sendTick(tick);
    await Bun.sleep(Math.max(startMs + tick * TICK_MS - performance.now(), 0));
    if (samples.length >= Math.floor((tick * SAMPLES) / ticks)) continue;
    samples.push({ seconds: (performance.now() - startMs) / 1000, events: tick * EVENTS_A_TICK, ...measure(server) });
    report(samples.at(-1));
  }
  return samples;
}

if (import.meta.main) {
  const seconds = Number(process.argv[2] ?? 600);
  assert.ok(Number.isInteger(seconds) && seconds >= 6, "usage: bun scripts/soak.js [SECONDS, at least 6]");
  const line = (...columns) => console.log(columns.map((column) => String(column).padStart(12)).join(""));
  line("seconds", "events", "memory MiB", "open files", "log MiB");
  const samples = await soak(seconds, ({ seconds, events, memoryBytes, openFiles, logBytes }) =>
    line(seconds.toFixed(0), events, (memoryBytes / MIB).toFixed(1), openFiles, (logBytes / MIB).toFixed(2)),
  );
  const verdicts = judge(samples);
  console.table(verdicts);
  if (!Object.values(verdicts).every(({ flat }) => flat)) process.exitCode = 1;
}
