import { decodeJson, encodeJson } from "../bytes.ts";
import type { Store, StoreWrite } from "../store/store.ts";
import { DAY_MS } from "../time.ts";
import { DAWN } from "./runs/run.ts";
import { numberKey } from "./runs/shelves.ts";
import { runningBackfills, type Signal } from "./schema.ts";
import type { SignalSettings } from "./settings.ts";

/** From when each sort of history is kept, in microseconds. Each is the start of a UTC day, or `DAWN`. */
export interface Horizons {
  /** Raw events, in any tier. */
  events: number;
  hours: number;
  days: number;
}

const HORIZONS = "horizons";
const DAY = DAY_MS * 1000;
const EVERYTHING: Horizons = { events: DAWN, hours: DAWN, days: DAWN };

function later(left: Horizons, right: Horizons): Horizons {
  return {
    events: Math.max(left.events, right.events),
    hours: Math.max(left.hours, right.hours),
    days: Math.max(left.days, right.days),
  };
}

function daysBefore({ newest }: Signal, days: number | undefined): number {
  return newest === null || days === undefined ? DAWN : Math.max(DAWN, (Math.floor(newest / DAY) - days) * DAY);
}

/**
 * Says what is kept. Horizons follow a signal's newest event, not the clock, and reads leave out what lies before them
 * whether or not it has been removed yet. So no answer depends on how far the background work has got.
 */
export class Retention {
  readonly #store: Store;
  readonly #settings: SignalSettings;
  /** How far each series has really been cut, which a longer setting cannot undo. */
  readonly #cut = new Map<number, Horizons>();

  constructor(store: Store, settings: SignalSettings) {
    this.#store = store;
    this.#settings = settings;
  }

  /** From when raw events are in the warm tier. */
  warmFrom(signal: Signal): number {
    return daysBefore(signal, this.#settings.rawEventDays);
  }

  /** What reads of a series show. */
  visible(series: number, signal: Signal): Horizons {
    const { archive, archiveDays, hourlyRollupDays, dailyRollupDays } = this.#settings;
    const warm = this.warmFrom(signal);
    const hours = daysBefore(signal, hourlyRollupDays);
    const events = archive ? Math.min(warm, daysBefore(signal, archiveDays)) : warm;
    return later(this.#cutOf(series), { events, hours, days: Math.min(hours, daysBefore(signal, dailyRollupDays)) });
  }

  /** What must stay on disk, given the signal as of the last checkpoint: a backfill still needs its events. */
  kept(series: number, saved: Signal): Horizons {
    const horizons = this.visible(series, saved);
    return { ...horizons, events: Math.min(horizons.events, ...runningBackfills(saved).map(({ from }) => from)) };
  }

  /** Stores the writes of a rewrite that went by some horizons, together with those. */
  commit(series: number, horizons: Horizons, writes: StoreWrite[]): void {
    const before = this.#cutOf(series);
    const cut = later(before, horizons);
    const moved = cut.events !== before.events || cut.hours !== before.hours || cut.days !== before.days;
    const row: StoreWrite = { op: "put", namespace: HORIZONS, key: numberKey(series), value: encodeJson(cut) };
    this.#store.writeBatch(moved ? [...writes, row] : writes);
    this.#cut.set(series, cut);
  }

  #cutOf(series: number): Horizons {
    let cut = this.#cut.get(series);
    if (cut === undefined) {
      const value = this.#store.get(HORIZONS, numberKey(series));
      cut = value ? decodeJson<Horizons>(value) : EVERYTHING;
      this.#cut.set(series, cut);
    }
    return cut;
  }
}
