// How a cluster splits the signal store's calls among its shards, where no general rule fits.

import { z } from "zod";
import { EbbdbError, invalid, unavailable } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkIds, checkItems, compareText } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { PageBudget } from "../operations/page-budget.ts";
import { gatherByEntity, HOME_SHARD, type ShardRule, type Shards, splitByShard } from "../operations/shards.ts";
import { mergeParts } from "../operations/slice.ts";
import { encodeEvents } from "./event-encoder.ts";
import type { Place } from "./places.ts";
import { newSignal } from "./schema.ts";
import type { SignalStore } from "./signal-store.ts";
import type * as Types from "./types.ts";

type RuleOf<Name extends keyof SignalStore> = SignalStore[Name] extends (...args: infer Args) => Promise<infer Result>
  ? ShardRule<Args, Result>
  : never;
type Cluster = Omit<Shards<never, never>, "ask" | "share">;

const total = (numbers: number[]): number => numbers.reduce((sum, number) => sum + number, 0);
const entityOf = ({ entity }: Types.SignalEvent): string => String(entity);
const byTime = (left: string, right: string): number => checkTime("time", left) - checkTime("time", right);
const schemaBehind = (): EbbdbError => unavailable("a change of schema has not reached every shard yet; try again");

function isUnknownSignal(error: unknown): boolean {
  return error instanceof EbbdbError && error.field?.endsWith(".signal") === true;
}

function comparePlaces(left: Place, right: Place): number {
  return right.level - left.level || right.fraction - left.fraction || compareText(left.entity, right.entity);
}

function mergeSignal(home: Types.SignalInfo, parts: Types.SignalInfo[]): Types.SignalInfo {
  const { name, halfLives, durability } = home;
  const kinds = [...new Set(parts.flatMap((part) => part.kinds))].sort();
  const newestEvent =
    parts
      .flatMap((part) => part.newestEvent ?? [])
      .sort(byTime)
      .at(-1) ?? null;
  const info = { name, halfLives, durability, kinds, events: total(parts.map((part) => part.events)), newestEvent };
  const backfills = parts.flatMap((part) => part.backfill ?? []);
  if (backfills.length === 0) return info;
  const eventsFrom = backfills
    .flatMap((one) => one.eventsFrom ?? [])
    .sort(byTime)
    .at(-1);
  const backfill: Types.BackfillInfo = {
    halfLives: halfLives.filter((halfLife) => backfills.some((one) => one.halfLives.includes(halfLife))),
    state: backfills.some(({ state }) => state === "running") ? "running" : "done",
    progress: total(backfills.map(({ progress }) => progress)) / backfills.length,
    complete: backfills.every(({ complete }) => complete),
    ...(eventsFrom !== undefined && { eventsFrom }),
  };
  return { ...info, backfill };
}

/** Merges what every shard knows of each signal. The home shard decides which signals there are. */
export function mergeSignals(all: Types.SignalInfo[][]): Types.SignalInfo[] {
  const byName = Map.groupBy(all.flat(), ({ name }) => name);
  return (all[HOME_SHARD] ?? []).map((home) => mergeSignal(home, byName.get(home.name) ?? []));
}

/** Refuses a request whole, before any shard has stored a part of it. */
async function checkEvents({ checks, stores }: Cluster, events: readonly Types.SignalEvent[]): Promise<void> {
  checkItems("events", events);
  const { signals } = checks;
  const context = { signals, nowMs: checks.now(), duplicateWindowMs: 0 };
  try {
    encodeEvents(events, context);
  } catch (error) {
    if (!isUnknownSignal(error)) throw error;
    // No signal is ever removed, so the names that this node has learned stay true.
    for (const name of await stores.signals.names()) if (!signals.has(name)) signals.set(name, newSignal(name));
    encodeEvents(events, context);
  }
}

async function joinRecords(cluster: Cluster, writes: Promise<Types.RecordResult>[]): Promise<Types.RecordResult> {
  // The events have passed against the home shard's signals, so a shard that lacks one is only behind.
  const explain = (error: unknown) => Promise.reject(isUnknownSignal(error) ? schemaBehind() : error);
  const { results, position } = await cluster.joinWrites(writes.map((write) => write.catch(explain)));
  const durable = results.length === 0 || results.some((result) => result.durable);
  // One event that must be durable makes its whole request so, on the shards that got only eventual ones too.
  const unflushed = results.filter((result) => durable && !result.durable);
  await Promise.all(unflushed.map((result) => cluster.reach(result.position))).catch((cause: Error) => {
    const problem = "the eventual events of this request may or may not have been stored; the others were";
    throw unavailable(`${problem} (${cause.message})`);
  });
  const accepted = total(results.map((result) => result.accepted));
  return { accepted, duplicates: total(results.map((result) => result.duplicates)), position, durable };
}

/** Sends each event to the shard of its entity. */
export const record: RuleOf<"record"> = async (shards, input) => {
  const events = Array.isArray(input.events) ? input.events : [input.events];
  await checkEvents(shards, events);
  const parts = splitByShard(shards, events, entityOf);
  const writes = Array.from(parts, ([shard, { items }]) => shards.ask(shard, { events: items }));
  return joinRecords(shards, writes);
};

/** A shard takes a batch only if it has the one before, so each gets every batch, even with no event in it. */
export const importEvents: RuleOf<"importEvents"> = async (shards, batch) => {
  await checkEvents(shards, batch.events);
  const parts = splitByShard(shards, batch.events, entityOf);
  const writes = shards.all.map((shard) => shards.ask(shard, { ...batch, events: parts.get(shard)?.items ?? [] }));
  return joinRecords(shards, writes);
};

/** Defines the signal on every shard, and answers with what they all know of it. */
export const defineSignal: RuleOf<"defineSignal"> = async (shards, change) => {
  const { position } = await shards.clearCachesAfter(shards.share(change));
  const signals = await shards.stores.signals.list();
  return { ...(signals.find(({ name }) => name === change.name) as Types.SignalInfo), position };
};

/** Gives the newest time of any shard. A measure that the home shard has and another lacks is on its way there. */
export const prepare: RuleOf<"prepare"> = async ({ all, ask }, measures, field) => {
  const home = ask(HOME_SHARD, measures, field);
  const behind = async (error: EbbdbError): Promise<never> => {
    await home;
    throw error.code === "invalid_input" ? schemaBehind() : error;
  };
  const asked = all.map((shard) => (shard === HOME_SHARD ? home : ask(shard, measures, field).catch(behind)));
  // JSON turns the -Infinity of a shard with no event into null.
  return Math.max(...(await Promise.all(asked)).map((timeMs: number | null) => timeMs ?? Number.NEGATIVE_INFINITY));
};

/** Asks each shard about its own entities, and puts each measure's values back in the entities' order. */
export const values: RuleOf<"values"> = async (shards, kind, entities, measures, atMs) => {
  const rows = await gatherByEntity(shards, entities, async (shard, some) => {
    const columns = await shards.ask(shard, kind, some, measures, atMs);
    return some.map((_, index) => columns.map((column) => column[index] as number));
  });
  return measures.map((_, index) => rows.map((row) => row[index] as number));
};

/** Values can underflow to a tie, so shards are merged by their places. */
export const rank: RuleOf<"rank"> = async ({ stores }, request) =>
  (await stores.signals.rankPlaces(request)).map(({ entity, value }) => ({ entity, value }));

/** Has each shard rank its own candidates. */
export const rankPlaces: RuleOf<"rankPlaces"> = async (shards, request) => {
  const ids = checkIds("candidates", request.candidates);
  const parts = Array.from(splitByShard(shards, ids, String), ([shard, { items }]) =>
    shards.ask(shard, { ...request, candidates: items }),
  );
  return (await Promise.all(parts)).flat().sort(comparePlaces).slice(0, request.limit);
};

/** Merges every shard's page. The cluster's mark holds each shard's own. */
export const top: RuleOf<"top"> = async ({ all, ask }, request) => {
  const marks = request.since?.split(".");
  if (marks && marks.length !== all.length) throw invalid("cursor", "is not a cursor of this database");
  const parts = await Promise.all(all.map((shard) => ask(shard, { ...request, since: marks?.[shard] })));
  return { ...mergeParts(parts, request.limit, comparePlaces), mark: parts.map(({ mark }) => mark).join(".") };
};

/** Reads one shard after another. */
export const exportEvents: RuleOf<"exportEvents"> = async ({ all: { length }, ask }, query) => {
  const shape = z.tuple([z.int().min(0).lt(length), z.string().nullable()]);
  let [shard, cursor] = query.cursor === undefined ? [0, null] : decodeCursor(shape, query.cursor);
  const events: Types.StoredEvent[] = [];
  const budget = new PageBudget(LIMITS.exportPageBytes);
  while (shard < length && events.length < query.limit) {
    const page = await ask(shard, { ...query, limit: query.limit - events.length, cursor: cursor ?? undefined });
    // Only a shard can make a cursor inside its page, so a page that does not fit is read again next time.
    if (page.events.length > 0 && !budget.admits(page.events)) break;
    events.push(...page.events);
    cursor = page.next;
    if (cursor === null) shard++;
  }
  return { events, next: shard < length ? encodeCursor([shard, cursor]) : null };
};
