import { z } from "zod";
import type { Clock } from "../base/clock.ts";
import { EbbdbError, invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime } from "../base/time.ts";
import { checkFields, checkId, checkItems, checkLimit, compareText } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { PageBudget } from "../operations/page-budget.ts";
import { encodeEvents } from "../signals/event-encoder.ts";
import { checkSignal } from "../signals/schema.ts";
import type { Place, RankRequest, SignalService, TopEntries, TopRequest } from "../signals/service.ts";
import type * as Types from "../signals/types.ts";
import { unavailable } from "./calls.ts";
import type { Catalog } from "./catalog.ts";
import { mergeParts } from "./merge.ts";
import { writtenOnAll } from "./position.ts";
import type { Router } from "./router.ts";
import { HOME_SHARD } from "./shard-map.ts";

type Write = readonly [shard: number, write: Promise<Types.RecordResult>];

const EXPORT_FIELDS = new Set(["signal", "limit", "cursor"]);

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

/** The events have passed against the home shard's schema, so a shard that lacks their signal is only behind. */
function awaitingSchema(error: unknown): never {
  throw isUnknownSignal(error) ? schemaBehind() : error;
}

/** Signals across shards, by entity ID. */
export class ClusterSignals implements SignalService {
  readonly #router: Router;
  readonly #catalog: Catalog;
  readonly #clock: Clock;

  constructor(router: Router, catalog: Catalog, clock: Clock) {
    this.#router = router;
    this.#catalog = catalog;
    this.#clock = clock;
  }

  async record(events: readonly Types.SignalEvent[]): Promise<Types.RecordResult> {
    const router = this.#router;
    await this.#check(events);
    const parts = router.split(events, entityOf);
    return this.#join(Array.from(parts, ([shard, { items }]) => [shard, router.on(shard).signals.record(items)]));
  }

  async importEvents(batch: Types.ImportBatch): Promise<Types.RecordResult> {
    const router = this.#router;
    await this.#check(batch?.events);
    const parts = router.split(batch.events, entityOf);
    // A shard takes a batch only if it has the one before, so each gets every batch, even with no event in it.
    const send = (shard: number) =>
      router.on(shard).signals.importEvents({ ...batch, events: parts.get(shard)?.items ?? [] });
    return this.#join(router.shards.map((shard) => [shard, send(shard)]));
  }

  async importProgress(source: string): Promise<number> {
    return Math.min(...(await this.#router.every(({ signals }) => signals.importProgress(source))));
  }

  async defineSignal(name: string, definition: Types.SignalDefinition): Promise<Types.SignalInfo & Types.WriteResult> {
    const change = checkSignal(name, definition);
    const { position } = await this.#catalog.change(({ shard }) => shard.share({ type: "signal", change }));
    return { ...((await this.signals()).find((signal) => signal.name === name) as Types.SignalInfo), position };
  }

  async signals(): Promise<Types.SignalInfo[]> {
    const all = await this.#router.every(({ signals }) => signals.signals());
    const byName = Map.groupBy(all.flat(), ({ name }) => name);
    return (all[HOME_SHARD] ?? []).map((home) => mergeSignal(home, byName.get(home.name) ?? []));
  }

  async prepare(measures: readonly string[], field: string): Promise<number> {
    const router = this.#router;
    const home = router.on(HOME_SHARD).signals.prepare(measures, field);
    const behind = async (error: EbbdbError): Promise<never> => {
      await home;
      throw error.code === "invalid_input" ? schemaBehind() : error;
    };
    const newest = await router.every(({ signals }, shard) =>
      shard === HOME_SHARD ? home : signals.prepare(measures, field).catch(behind),
    );
    // JSON turns the -Infinity of a shard with no event into null.
    return Math.max(...newest.map((timeMs: number | null) => timeMs ?? Number.NEGATIVE_INFINITY));
  }

  async values(
    kind: string,
    entities: readonly string[],
    measures: readonly string[],
    atMs: number,
  ): Promise<number[][]> {
    const rows = await this.#router.gather(entities, async ({ signals }, some) => {
      const columns = await signals.values(kind, some, measures, atMs);
      return some.map((_, index) => columns.map((column) => column[index] as number));
    });
    return measures.map((_, index) => rows.map((row) => row[index] as number));
  }

  async rank(request: RankRequest): Promise<Types.Ranked[]> {
    return (await this.rankPlaces(request)).map(({ entity, value }) => ({ entity, value }));
  }

  async rankPlaces(request: RankRequest): Promise<(Types.Ranked & Place)[]> {
    const router = this.#router;
    const ids = Array.from(checkItems("candidates", request.candidates), (id, index) =>
      checkId(`candidates[${index}]`, id),
    );
    const parts = Array.from(router.split(ids, String), ([shard, { items }]) =>
      router.on(shard).signals.rankPlaces({ ...request, candidates: items }),
    );
    return (await Promise.all(parts)).flat().sort(comparePlaces).slice(0, request.limit);
  }

  async top(request: TopRequest): Promise<TopEntries> {
    const marks = request.since?.split(".");
    if (marks && marks.length !== this.#router.shards.length)
      throw invalid("cursor", "is not a cursor of this database");
    const parts = await this.#router.every(({ signals }, shard) => signals.top({ ...request, since: marks?.[shard] }));
    return { ...mergeParts(parts, request.limit, comparePlaces), mark: parts.map(({ mark }) => mark).join(".") };
  }

  async history(query: Types.HistoryQuery): Promise<Types.HistoryPage> {
    return this.#router.of(checkId("entity", query.entity)).signals.history(query);
  }

  async events(query: Types.PastQuery): Promise<Types.EventPage> {
    return this.#router.of(checkId("entity", query.entity)).signals.events(query);
  }

  /** One shard after another. */
  async exportEvents(query: Types.ExportQuery): Promise<Types.EventPage> {
    checkFields(query, EXPORT_FIELDS);
    const { length } = this.#router.shards;
    const limit = checkLimit(query.limit, LIMITS.pageItems, LIMITS.requestItems);
    const shape = z.tuple([z.int().min(0).lt(length), z.string().nullable()]);
    let [shard, cursor] = query.cursor === undefined ? [0, null] : decodeCursor(shape, query.cursor);
    const events: Types.StoredEvent[] = [];
    const budget = new PageBudget(LIMITS.exportPageBytes);
    while (shard < length && events.length < limit) {
      const rest: Types.ExportQuery = { ...query, limit: limit - events.length, cursor: cursor ?? undefined };
      const page = await this.#router.on(shard).signals.exportEvents(rest);
      // Only a shard can make a cursor inside its page, so a page that does not fit is read again next time.
      if (page.events.length > 0 && !budget.admits(page.events)) break;
      events.push(...page.events);
      cursor = page.next;
      if (cursor === null) shard++;
    }
    return { events, next: shard < length ? encodeCursor([shard, cursor]) : null };
  }

  /** Refuses a request whole, before any shard has stored a part of it. */
  async #check(events: readonly Types.SignalEvent[]): Promise<void> {
    checkItems("events", events);
    const context = { signals: this.#catalog.knownSignals, nowMs: this.#clock.now(), duplicateWindowMs: 0 };
    try {
      encodeEvents(events, context);
    } catch (error) {
      if (!isUnknownSignal(error)) throw error;
      await this.#catalog.loadSignals();
      encodeEvents(events, context);
    }
  }

  async #join(writes: Write[]): Promise<Types.RecordResult> {
    const router = this.#router;
    const guarded = writes.map(([shard, write]): Write => [shard, write.catch(awaitingSchema)]);
    const { results, position } = await writtenOnAll(router, guarded);
    const durable = results.length === 0 || results.some((result) => result.durable);
    // One event that must be durable makes its whole request so, on the shards that got only eventual ones too.
    const unflushed = writes.flatMap(([shard], index) => {
      const result = results[index] as Types.RecordResult;
      return durable && !result.durable ? [router.on(shard).shard.reach(result.position)] : [];
    });
    await Promise.all(unflushed).catch((cause: Error) => {
      const problem = "the eventual events of this request may or may not have been stored; the others were";
      throw unavailable(`${problem} (${cause.message})`);
    });
    const accepted = total(results.map((result) => result.accepted));
    return { accepted, duplicates: total(results.map((result) => result.duplicates)), position, durable };
  }
}
