import type { Core } from "../../wasm/core.ts";
import { decodeJson, encodeJson, fromHex } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Saved } from "../engine/checkpoint-record.ts";
import type { Engine } from "../engine/engine.ts";
import type { Projection } from "../engine/projection.ts";
import { deletedEntity } from "../entities/records.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Compression } from "../store/compression.ts";
import type { StoreWrite } from "../store/store.ts";
import { Backfiller } from "./backfill.ts";
import { Catalog } from "./catalog.ts";
import { ClockJumps } from "./clock-jumps.ts";
import { Compactor } from "./compactor.ts";
import { ALL_DROPPED, DroppedEvents } from "./dropped-events.ts";
import { EventApplier } from "./event-applier.ts";
import { readLayout } from "./event-body.ts";
import { HotTier } from "./hot-tier.ts";
import { Retention } from "./retention.ts";
import { RunHost, SLICE_ENTRIES } from "./runs/host.ts";
import { Rewrite } from "./runs/rewrite.ts";
import { MAX_TIME, MIN_TIME } from "./runs/run.ts";
import { type RunSet, readRuns, replacementWrites } from "./runs/run-set.ts";
import { decodeSignalChange, newSignal, setHalfLives } from "./schema.ts";
import type { SignalSettings } from "./settings.ts";
import { TopLists } from "./top-lists.ts";
import type { SignalChange } from "./types.ts";

/** The result of an events record: how many were accepted, or the import's progress if the record is out of step. */
export type Applied = number | { progress: number };

const IMPORTS = "imports";
/** Writers wait once unsaved changes reach this many times what starts a checkpoint, which bounds replay. */
export const MAX_LOAD = 1.25;
const RUN_SETS_PER_STEP = 16;

/** The state of all signals, as a function of the log. It lives in memory and in runs, which a checkpoint stores. */
export class Ledger implements Projection {
  /** Any record may show that the clock has jumped. */
  readonly types: readonly RecordType[] = Object.values(RecordType);
  readonly host: RunHost;
  readonly catalog: Catalog;
  readonly tier: HotTier;
  readonly retention: Retention;
  readonly events: EventApplier;
  readonly dropped: DroppedEvents;
  readonly topLists: TopLists;
  readonly counts = { acceptedEvents: 0, duplicateEvents: 0 };
  readonly #engine: Engine;
  readonly #jumps: ClockJumps;
  readonly #backfiller: Backfiller;
  readonly #compactor: Compactor;
  readonly #startMs: number;
  /** The number of rows done, for each import that has advanced since the last checkpoint. */
  readonly #imports = new Map<string, number>();
  /** The rewrites of a checkpoint that has not been committed. */
  readonly #saving: { runSet: RunSet; rewrite: Rewrite }[] = [];
  /** Set while the core changes state. If a WASM trap leaves it set, the state is partial: never use or save it. */
  #midChange = false;

  constructor(engine: Engine, core: Core, settings: SignalSettings, compression: Compression | undefined) {
    const { store, clock, timeline } = engine;
    const runs = readRuns(store);
    this.#engine = engine;
    this.#startMs = clock.monotonic();
    this.host = new RunHost(core, store, compression, runs);
    this.catalog = new Catalog(this.host, runs);
    this.tier = new HotTier(this.host, this.catalog, settings);
    this.retention = new Retention(store, this.catalog, settings);
    this.#jumps = new ClockJumps(timeline, this.host, this.catalog, this.tier);
    this.events = new EventApplier(this.host, this.catalog, this.tier, timeline, this.#jumps);
    this.dropped = new DroppedEvents(store);
    this.topLists = new TopLists(this.host, this.tier, clock, settings.maxTopLists);
    this.#backfiller = new Backfiller(this.host, this.catalog, this.tier, this.retention);
    this.#compactor = new Compactor(this.host, this.catalog, this.retention, clock, settings);
  }

  get behind(): boolean {
    return this.tier.load >= MAX_LOAD || this.#compactor.behind;
  }

  get wantsCheckpoint(): "soon" | "later" | undefined {
    if (this.tier.load >= 1) return "soon";
    return this.#backfiller.hasProgressed ? "later" : undefined;
  }

  importProgress(source: string): number {
    const unsaved = this.#imports.get(source);
    if (unsaved !== undefined) return unsaved;
    const value = this.#engine.store.get(IMPORTS, fromHex(source));
    return value === undefined ? 0 : decodeJson<number>(value);
  }

  apply(record: LogRecord): Applied | undefined {
    const { type, body } = record;
    this.#checkNotTrapped();
    // Finish backfills before a clock correction: it could move unread events behind their cursor, which is a time.
    if (this.#jumps.isCorrecting) this.#backfiller.finish();
    this.#jumps.follow();
    if (type === RecordType.events) return this.#applyEvents(record);
    if (type === RecordType.schema) this.#define(decodeSignalChange(body));
    if (type === RecordType.entity) this.#delete(deletedEntity(body));
    return undefined;
  }

  work(): boolean {
    this.topLists.expire();
    const sweeping = this.tier.sweep(this.#engine.clock.monotonic() - this.#startMs);
    // A backfill dirties slots as a writer does, so it also pauses while behind. The next checkpoint wakes it.
    const backfilling = !this.behind && this.#backfiller.step();
    return this.#compactor.step() || backfilling || sweeping;
  }

  compact(): void {
    this.#compactor.compact();
  }

  *save(): Generator<void, Saved> {
    this.#checkNotTrapped();
    this.#endSaving(false);
    const unsaved = this.tier.freezeAll();
    const { state, write } = this.catalog.snapshot();
    const imports = [...this.#imports];
    const dropped = this.dropped.save(this.#engine.log.firstSeqno);
    this.#backfiller.hasProgressed = false;
    const storedMs = this.#engine.clock.now();
    const plans = this.catalog.runSets.flatMap((runSet) =>
      runSet.families.map((family) => ({ runSet, family, inputs: runSet.of(family).filter((run) => run.memory) })),
    );
    const writes = [write, ...dropped.writes];
    let steps = 0;
    for (const { runSet, family, inputs } of plans.filter((plan) => plan.inputs.length > 0)) {
      const entries = inputs.reduce((total, run) => total + run.info.entries, 0);
      if (++steps % RUN_SETS_PER_STEP === 0 || entries > SLICE_ENTRIES / 4) yield;
      const rewrite = new Rewrite(
        this.host,
        {
          inputs,
          outputs: [{ family, from: MIN_TIME, to: MAX_TIME, grain: 0 }],
          storedMs,
          // Mark the new run as purged: it holds only changes since the last checkpoint. Otherwise every checkpoint
          // would restart the purge.
          purged: this.catalog.saved.arrival - 1,
        },
        state.shifts,
      );
      this.#saving.push({ runSet, rewrite });
      while (this.#stepSaving(rewrite)) yield;
      writes.push(...replacementWrites([], rewrite.made));
    }
    const progressWrite = ([source, rows]: [string, number]): StoreWrite => {
      return { op: "put", namespace: IMPORTS, key: fromHex(source), value: encodeJson(rows) };
    };
    const commit = (): void => {
      this.catalog.saved = state;
      this.#endSaving(true);
      this.tier.saved(unsaved);
      dropped.commit();
      for (const [source, rows] of imports) if (this.#imports.get(source) === rows) this.#imports.delete(source);
    };
    return { writes: [...writes, ...imports.map(progressWrite)], commit };
  }

  #stepSaving(rewrite: Rewrite): boolean {
    // Slices grow as writers come nearer to having to wait.
    const hurry = Math.min(1, Math.max(0, this.tier.load - 1) / (MAX_LOAD - 1));
    this.host.wasm.setBudget(Math.round(SLICE_ENTRIES * (1 + 5 * hurry)));
    return rewrite.step();
  }

  #endSaving(committed: boolean): void {
    const ended = this.#saving.splice(0);
    for (const { runSet, rewrite } of ended) {
      rewrite.close(committed);
      if (!committed) continue;
      runSet.replace(rewrite.inputs, rewrite.made);
      this.#compactor.review(runSet);
    }
    // Delete a failed attempt's blocks at once: on a full disk, the next attempt needs their space.
    for (let more = !committed && ended.length > 0; more; ) more = this.host.ids.collect();
  }

  #checkNotTrapped(): void {
    if (this.#midChange) throw new EbbdbError("internal", "the core ran out of memory; lower maxHot and restart");
  }

  #applyEvents({ body, seqno, stamp }: LogRecord): Applied {
    const layout = readLayout(body);
    // These events were encoded before the clock was corrected and logged after it, so use the record's stamp.
    if (layout.now >= (stamp.physicalMs + LIMITS.clockStepBackMs) * 1000) layout.now = stamp.physicalMs * 1000;
    const { range } = layout;
    if (range) {
      const progress = this.importProgress(range.source);
      if (progress !== range.from) {
        this.dropped.add(seqno, ALL_DROPPED);
        return progress >= range.to ? 0 : { progress };
      }
    }
    let accepted: number;
    try {
      this.events.prepare(body, layout);
      this.#midChange = true;
      accepted = this.events.commit(layout);
      if (accepted < layout.count)
        this.dropped.add(seqno, accepted === 0 ? ALL_DROPPED : this.events.duplicates(layout));
    } finally {
      this.tier.endBatch();
    }
    this.tier.changed(accepted);
    this.#midChange = false;
    if (range) this.#imports.set(range.source, range.to);
    this.counts.acceptedEvents += accepted;
    this.counts.duplicateEvents += layout.count - accepted;
    return accepted;
  }

  #define({ name, halfLives, durability }: SignalChange): void {
    const signal = this.catalog.signals.get(name) ?? newSignal(name);
    const eventsFrom = this.#backfiller.eventsFrom(signal);
    this.catalog.signals.set(name, signal);
    signal.durability = durability ?? signal.durability;
    if (halfLives === undefined) return;
    const columns = setHalfLives(signal, halfLives);
    this.#backfiller.begin(signal, columns, eventsFrom);
    this.catalog.redefined(signal);
    this.#engine.wake();
  }

  #delete(entity: { kind: string; id: string } | undefined): void {
    const allSeries = this.catalog.series.filter(({ kind }) => kind === entity?.kind);
    if (entity === undefined || allSeries.length === 0) return;
    const { tier } = this;
    const list = tier.space(4 * allSeries.length);
    for (const [index, series] of allSeries.entries()) tier.core.view.setInt32(list + 4 * index, series.handle, true);
    let deleted: number;
    try {
      tier.wasm.readEntity(list, allSeries.length, ...this.host.placeId(entity.id));
      tier.loadBatch();
      this.#midChange = true;
      deleted = tier.wasm.deleteBatch(this.catalog.arrival++);
    } finally {
      tier.endBatch();
    }
    tier.changed(deleted);
    this.#midChange = false;
    for (const series of allSeries) series.changes++;
  }
}
