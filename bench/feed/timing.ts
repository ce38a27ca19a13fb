// How feeds are asked for and timed.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { Stats, TopQuery } from "../../src/index.ts";
import { median } from "../harness.ts";
import { seeded } from "../traffic.ts";

const QUERIES_A_SECOND = 100;
const BUILD_TIMEOUT_MS = 600_000;

/** An open database or a client. */
export interface Node {
  top(query: TopQuery): Promise<unknown>;
  stats(): Stats | Promise<Stats>;
}

/** The milliseconds that each query took. */
export interface Timings {
  fromCall: number[];
  /** With the wait for the thread, and for the queries before it. */
  fromDue: number[];
}

const gaps = seeded(6);

/**
 * Asks for each user in turn. Queries fall due at random moments, so that they do not keep step with the batches of
 * events, and the event loop turns before each.
 */
export async function timeQueries(users: readonly number[], ask: (user: number) => unknown): Promise<Timings> {
  const timings: Timings = { fromCall: [], fromDue: [] };
  let dueMs = performance.now();
  for (const user of users) {
    dueMs -= (Math.log(1 - gaps()) * 1000) / QUERIES_A_SECOND;
    await nextTurn();
    while (performance.now() < dueMs) await Bun.sleep(Math.ceil(dueMs - performance.now()));
    const calledMs = performance.now();
    await ask(user);
    const answeredMs = performance.now();
    timings.fromCall.push(answeredMs - calledMs);
    timings.fromDue.push(answeredMs - dueMs);
  }
  return timings;
}

/** The median milliseconds from call to answer. */
export async function medianMs(users: readonly number[], ask: (user: number) => unknown): Promise<number> {
  return median((await timeQueries(users, ask)).fromCall);
}

/** The milliseconds that some work takes. */
export async function elapsedMs(work: () => unknown): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

/** Gives a function that hands out the next `count` users. None comes again until all have had a turn. */
export function userQueue(users: number): (count: number) => number[] {
  let next = 0;
  return (count) => Array.from({ length: count }, () => next++ % users);
}

async function total(nodes: readonly Node[], figure: (shard: Stats["shards"][number]) => number): Promise<number> {
  const stats = await Promise.all(nodes.map((node) => node.stats()));
  return stats.flatMap(({ shards }) => shards).reduce((sum, shard) => sum + figure(shard), 0);
}

/** One figure of the feed's in-memory columns, summed over every shard. */
export function feedFigure(nodes: readonly Node[], name: "bytes" | "building" | "fallbacks"): Promise<number> {
  return total(nodes, (shard) => shard.feeds[name]);
}

/** Asks a query, which may start columns that it needs, and waits until no column is unfinished. */
export async function untilBuilt(nodes: readonly Node[], query: TopQuery): Promise<void> {
  const deadlineMs = performance.now() + BUILD_TIMEOUT_MS;
  // Twice, since a query that came during one build may not have started the next.
  for (let round = 0; round < 2; round++) {
    await nodes[0]?.top(query);
    while ((await feedFigure(nodes, "building")) > 0) {
      if (performance.now() > deadlineMs) throw new Error("the feed's columns are still unfinished after ten minutes");
      await Bun.sleep(20);
    }
  }
}

/** Waits until the rollups that writes left behind have stopped, so that they do not slow what is measured next. */
export async function untilQuiet(nodes: readonly Node[]): Promise<void> {
  for (let before = Number.POSITIVE_INFINITY; ; await Bun.sleep(300)) {
    const lag = await total(nodes, (shard) => shard.signals.rollupLagEvents);
    if (lag === 0 || lag >= before) return;
    before = lag;
  }
}
