import type { Database, Id, SignalEvent } from "../src/index.ts";

/** The two sorts of ID that every workload is measured with. */
export const ID_SORTS = ["numeric", "UUID"] as const;

/** Numeric IDs count up from 0; sparse ones are numbers far apart. */
export type IdSort = (typeof ID_SORTS)[number] | "sparse numeric";

export const BATCH_EVENTS = 256;
/** Batches in flight at once, on every side. */
export const WRITERS = 4;
export const SIGNAL = "view";
export const MEASURE = `${SIGNAL}.score.24h`;

const HALF_LIFE_MS = 24 * 3_600_000;
const LANDMARK_MS = Date.now();

/** How many entities a workload has. */
export function population(quick: boolean): number {
  return quick ? 20_000 : 1_000_000;
}

function scramble(number: number, salt: number): number {
  let mixed = Math.imul(number ^ salt, 0x9e3779b1);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
  return (mixed ^ (mixed >>> 13)) >>> 0;
}

const uuidBytes = Buffer.alloc(16);
const uuidText = Buffer.alloc(36, "-");
const UUID_GROUPS = [0, 8, 12, 16, 20, 32];

/** The ID of an entity. A UUID is one flat string, as a parser would give it. */
export function idOf(sort: IdSort, number: number): Id {
  if (sort !== "UUID") return sort === "numeric" ? number : number * 2039 + 1;
  for (let word = 0; word < 4; word++) uuidBytes.writeUInt32BE(scramble(number, 0x51ed27 * (word + 1)), 4 * word);
  const hex = uuidBytes.toString("hex");
  for (let group = 0; group < 5; group++) {
    uuidText.write(hex.slice(UUID_GROUPS[group], UUID_GROUPS[group + 1]), (UUID_GROUPS[group] ?? 0) + group, "latin1");
  }
  return uuidText.toString("latin1");
}

/** The IDs of the first `count` entities. */
export function idsOf(sort: IdSort, count: number): Id[] {
  return Array.from({ length: count }, (_, number) => idOf(sort, number));
}

/** Like `Math.random`, but the same seed gives the same numbers. */
export function seeded(seed: number): () => number {
  const salt = scramble(seed, 0x51ed27);
  let draws = 0;
  return () => scramble(scramble(draws++, 0x2545f491), salt) / 2 ** 32;
}

/** An entity's number, by Zipf's law: the n-th most popular is drawn 1/n as often. Popularity is spread over the IDs. */
export function skewed(entities: number, random: () => number = Math.random): number {
  return (Math.floor((entities + 1) ** random()) * 7919) % entities;
}

/** An entity's number, all equally likely. */
export function uniform(entities: number, random: () => number = Math.random): number {
  return Math.floor(random() * entities);
}

/** Gives batches of skewed IDs, drawn beforehand so that drawing is not measured. */
export function skewedBatches(ids: readonly Id[]): () => Id[] {
  const batches = Array.from({ length: Math.ceil((4 * ids.length) / BATCH_EVENTS) }, () =>
    Array.from({ length: BATCH_EVENTS }, () => ids[skewed(ids.length)] as Id),
  );
  let next = 0;
  return () => batches[next++ % batches.length] as Id[];
}

/** One event for each ID. */
export function eventsOf(ids: readonly Id[]): SignalEvent[] {
  return ids.map((entity) => ({ entity, signal: SIGNAL }));
}

/** What a peer adds to a score for an event now: forward decay, with one landmark for all. */
export function forwardWeight(): number {
  return 2 ** ((Date.now() - LANDMARK_MS) / HALF_LIFE_MS);
}

/** Gives each of the first `count` entities one event, at some time in the last day. */
export async function loadEntities(db: Database, sort: IdSort, count: number): Promise<void> {
  const nowMs = Date.now();
  for (let from = 0; from < count; from += 2000) {
    const numbers = Array.from({ length: Math.min(2000, count - from) }, (_, index) => from + index);
    await db.record(
      numbers.map((number) => ({ entity: idOf(sort, number), signal: SIGNAL, time: nowMs - uniform(HALF_LIFE_MS) })),
    );
  }
}

/** Keeps `writers` calls of `write` in flight for a time, and gives how many finished a second. */
export async function callsPerSecond(durationMs: number, writers: number, write: () => Promise<unknown>) {
  const startMs = performance.now();
  let calls = 0;
  const keepWriting = async (): Promise<void> => {
    for (; performance.now() - startMs < durationMs; calls++) await write();
  };
  await Promise.all(Array.from({ length: writers }, keepWriting));
  return (calls * 1000) / (performance.now() - startMs);
}

/** Calls `write` at a steady rate whether or not earlier calls have ended, and gives each one's milliseconds since it was due. */
export async function pacedLatencies(durationMs: number, perSecond: number, write: () => Promise<unknown>) {
  const startMs = performance.now();
  const calls: Promise<number>[] = [];
  for (let dueMs = startMs; dueMs < startMs + durationMs; dueMs += 1000 / perSecond) {
    if (dueMs > performance.now()) await Bun.sleep(Math.ceil(dueMs - performance.now()));
    calls.push(write().then(() => performance.now() - dueMs));
  }
  return Promise.all(calls);
}
