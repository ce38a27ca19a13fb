import type { Core } from "../../wasm/core.ts";
import { decodeJson } from "../base/bytes.ts";
import { EbbdbError, invalid, unavailable } from "../base/errors.ts";
import { checkTime, MINUTE_MS, settleAt } from "../base/time.ts";
import type { Engine } from "../engine/engine.ts";
import { NameQuota } from "../engine/name-quota.ts";
import { checkFields, checkKind } from "../input/checks.ts";
import type { WriteResult } from "../input/fields.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Compression } from "../store/compression.ts";
import { decodeEvents } from "./event-body.ts";
import { HistoryReader } from "./history-reader.ts";
import { Ledger } from "./ledger.ts";
import type { Measure } from "./measure.ts";
import type { Place, RankRequest, TopEntries, TopRequest } from "./places.ts";
import { Recorder } from "./recorder.ts";
import { FAMILIES } from "./runs/run.ts";
import type { Signal } from "./schema.ts";
import { isBackfilling, MAX_SIGNALS, signalInfo } from "./schema.ts";
import { checkScorerArguments, Scoring } from "./scoring.ts";
import type { SignalSettings } from "./settings.ts";
import type { KindStats, SignalStats } from "./stats.ts";
import type * as Types from "./types.ts";

/** What an events or schema record did. */
export type SignalRecordChange =
  { type: "events"; events: Types.StoredEvent[] } | ({ type: "signal" } & Types.SignalChange);

/** The members of the store that only code on the same engine can use. */
export type LocalSignalMembers = "ledger" | "measure" | "describe" | "stats";

const MOST_BUILD_ATTEMPTS = 5;
/** Slots keep their buckets fine enough for a window that ends this long before the newest event. */
const WINDOW_SLACK_MS = 14 * MINUTE_MS;

const newestMsOf = ({ newest }: Signal): number => (newest === null ? Number.NEGATIVE_INFINITY : newest / 1000);
const isReady = (measure: Measure): boolean => !isBackfilling(measure.signal, measure.column);

/** Events, and what is computed from them, on one engine. Events and candidates arrive unchecked. */
export class SignalStore {
  /** Undefined if other processes write to the log too. */
  readonly scorer: ((query: Types.ScorerQuery) => Types.Scorer) | undefined;
  readonly importEvents: Recorder["importEvents"] = (batch) => this.#recorder.importEvents(batch);
  readonly history: HistoryReader["history"] = (query) => this.#history.history(query);
  readonly events: HistoryReader["events"] = (query) => this.#history.events(query);
  readonly exportEvents: HistoryReader["exportEvents"] = (query) => this.#history.exportEvents(query);
  readonly ledger: Ledger;
  readonly #engine: Engine;
  readonly #recorder: Recorder;
  readonly #scoring: Scoring;
  readonly #history: HistoryReader;
  readonly #signalQuota = new NameQuota(MAX_SIGNALS, (name) => this.ledger.catalog.signals.has(name));

  constructor(engine: Engine, core: Core, settings: SignalSettings, compression?: Compression) {
    this.#engine = engine;
    this.ledger = new Ledger(engine, core, settings, compression);
    this.#recorder = new Recorder(engine, this.ledger, settings.duplicateWindowMs);
    this.#scoring = new Scoring(this.ledger.catalog, this.ledger.tier);
    this.#history = new HistoryReader(engine, this.ledger, this.#scoring);
    this.scorer = engine.log.catchUp ? undefined : (query) => this.#createScorer(query);
    engine.register(this.ledger);
  }

  record({ events }: { events: Types.SignalEvent | readonly Types.SignalEvent[] }): Promise<Types.RecordResult> {
    return this.#recorder.record(Array.isArray(events) ? events : [events]);
  }

  async importProgress({ source }: { source: string }): Promise<number> {
    return this.ledger.importProgress(source);
  }

  async defineSignal(change: Types.SignalChange): Promise<Types.SignalInfo & WriteResult> {
    const { name } = change;
    const { signals } = this.ledger.catalog;
    if (!this.#signalQuota.reserve([name], signals.size)) {
      throw invalid("name", `a database holds at most ${MAX_SIGNALS} signals`, "too_large");
    }
    const position = await this.#recorder.changeSignal(change);
    return { ...this.#infoOf(signals.get(name) as Signal), position };
  }

  async names(): Promise<string[]> {
    return [...this.ledger.catalog.signals.keys()];
  }

  async list(): Promise<Types.SignalInfo[]> {
    return [...this.ledger.catalog.signals.values()].map((signal) => this.#infoOf(signal));
  }

  /**
   * Checks that the measures exist, refusing one as `field`, and waits a bounded time for those being backfilled.
   * Gives the time of their signals' newest event in epoch milliseconds, or -Infinity.
   */
  async prepare(measures: readonly string[], field: string): Promise<number> {
    const { catalog } = this.ledger;
    let newestMs = Number.NEGATIVE_INFINITY;
    for (const name of measures) {
      const measure = catalog.measure(name, field);
      if (!isReady(measure)) {
        const problem = `${field}: "${name}" is still being rebuilt from stored events`;
        await this.#engine.waitUntil(() => isReady(catalog.measure(name, field)), problem);
      }
      newestMs = Math.max(newestMs, newestMsOf(measure.signal));
    }
    return newestMs;
  }

  /** For each measure, the value of each entity. An unseen entity has 0. */
  async values(kind: string, entities: readonly string[], names: readonly string[], atMs: number): Promise<number[][]> {
    const out = new Float64Array(entities.length);
    return names.map((name) => {
      this.#scoring.score(this.measure(name), kind, atMs, entities, out);
      return Array.from(out);
    });
  }

  async rank(request: RankRequest): Promise<Types.Ranked[]> {
    return this.#scoring.rank(this.measure(request.measure), request, false);
  }

  /** As `rank`, with the places by which several shards' answers are merged. */
  async rankPlaces(request: RankRequest): Promise<(Types.Ranked & Place)[]> {
    return this.#scoring.rank(this.measure(request.measure), request, true);
  }

  async top({
    kind,
    measure: name,
    atMs,
    limit,
    below,
    since: firstMark,
    isForSearch,
  }: TopRequest): Promise<TopEntries> {
    const { catalog, topLists } = this.ledger;
    const since = firstMark === undefined ? Number.POSITIVE_INFINITY : Number(firstMark);
    if (!(since >= 0)) throw invalid("cursor", "is not a cursor of this database");
    for (let attempt = 0; attempt < MOST_BUILD_ATTEMPTS; ) {
      const measure = this.measure(name);
      const series = catalog.find(measure.signal, kind);
      if (series === undefined) return { entries: [], more: false, mark: String(catalog.arrival) };
      if (below && measure.windowMinutes > 0 && atMs < newestMsOf(measure.signal) - WINDOW_SLACK_MS) {
        throw invalid("cursor", "is too far behind the newest event; start again from the first page", "expired");
      }
      if (since < (catalog.shifts.at(-1)?.arrival ?? 0)) {
        throw invalid("cursor", "is from before the clock was set back; start again from the first page", "expired");
      }
      const request = { series, measure, atMs, limit, below, since, isForSearch };
      // A mark from before the page was read can only leave more out later, never repeat.
      const mark = String(catalog.arrival);
      let page = topLists.read(request);
      if (page === undefined) {
        const size = topLists.isBusy(request) ? attempt : attempt++;
        page = await topLists.build(request, size, () => this.measure(name));
      }
      if (page) return { entries: page.entries, more: page.more, mark };
    }
    throw unavailable("the top of this list is falling too fast to be read");
  }

  /** A measure that can be read now. */
  measure(name: string): Measure {
    this.#engine.checkOpen();
    const measure = this.ledger.catalog.measure(name, "by");
    if (isReady(measure)) return measure;
    const message = `"${name}" is still being rebuilt from stored events; the schema shows its progress`;
    throw unavailable(message);
  }

  /** What an events or schema record holds, for the change feed. It leaves out the events that did not count. */
  describe({ type, body, seqno }: LogRecord): SignalRecordChange | undefined {
    if (type === RecordType.schema) return { type: "signal", ...decodeJson<Types.SignalChange>(body) };
    const events = type === RecordType.events ? this.ledger.dropped.counted(seqno, decodeEvents(body)) : [];
    return events.length > 0 ? { type: "events", events } : undefined;
  }

  stats(): SignalStats {
    const { catalog, tier, counts } = this.ledger;
    const kinds = new Map<string, KindStats>();
    let rollupLagEvents = 0;
    for (const series of catalog.series) {
      const kind = kinds.get(series.kind) ?? { hotSlots: 0, warmBytes: 0, coldBytes: 0 };
      kinds.set(series.kind, kind);
      kind.hotSlots += tier.wasm.seriesSlots(series.handle);
      rollupLagEvents += tier.bufferedEvents(series);
      for (const { info } of series.runSet.families.flatMap((family) => series.runSet.of(family))) {
        kind[FAMILIES[info.family].cold ? "coldBytes" : "warmBytes"] += info.bytes;
        if (info.family === "fresh") rollupLagEvents += info.entries;
      }
    }
    return {
      ...counts,
      hotSlots: tier.wasm.hotSlots(),
      memoryBytes: tier.core.bytes.length,
      promotions: tier.wasm.promotions(),
      demotions: tier.demotions,
      rollupLagEvents,
      kinds: Object.fromEntries(kinds),
    };
  }

  #infoOf(signal: Signal): Types.SignalInfo {
    const kinds = this.ledger.catalog.seriesOf(signal).map((series) => series.kind);
    return signalInfo(signal, kinds);
  }

  #createScorer(query: Types.ScorerQuery): Types.Scorer {
    checkFields("", query, ["by", "kind"]);
    const { by } = query;
    const kind = checkKind(query.kind);
    this.ledger.catalog.measure(by, "by");
    return (entities, options) => {
      const out = checkScorerArguments(entities, options?.out);
      const measure = this.measure(by);
      if (this.#engine.correctClock() && !this.#engine.failure) {
        throw new EbbdbError("unavailable", "the clock has just been set back; try again", { retryAfterMs: 100 });
      }
      const askedMs = options?.at === undefined ? undefined : checkTime("at", options.at);
      const atMs = settleAt(askedMs, this.#engine.clock.now(), newestMsOf(measure.signal));
      this.#scoring.score(measure, kind, atMs, entities, out);
      return out;
    };
  }
}
