import { blake3 } from "../../wasm/hashes.ts";
import { utf8 } from "../base/bytes.ts";
import type { Timeline } from "../engine/timeline.ts";
import type { Catalog, Series } from "./catalog.ts";
import type { ClockJumps } from "./clock-jumps.ts";
import { type BodyLayout, malformedBody, mayBeIdentified, readLayout } from "./event-body.ts";
import type { HotTier } from "./hot-tier.ts";
import { Status } from "./runs/exports.ts";
import type { RunHost } from "./runs/host.ts";

// A group in the core: [hash of its names:16][series:u32][accepted:u32][oldest:f64][newest:f64]
const [SERIES_AT, ACCEPTED_AT, OLDEST_AT, NEWEST_AT, GROUP_BYTES] = [16, 20, 24, 32, 40];
const MAX_CACHED_NAMES = 16_384;

interface Groups {
  names: string[];
  /** The groups as the core takes them. */
  table: Uint8Array;
  /** Filled when a record with these groups is first applied. */
  series: Series[];
}

/** Takes the bodies of events records into the core. */
export class EventApplier {
  readonly #host: RunHost;
  readonly #catalog: Catalog;
  readonly #tier: HotTier;
  readonly #timeline: Timeline;
  readonly #jumps: ClockJumps;
  readonly #groups = new Map<string, Groups>();
  /** In all of `#groups`. One entry may hold thousands. */
  #cachedNames = 0;
  /** Where the present body's groups are in the core. */
  #table = 0;

  constructor(host: RunHost, catalog: Catalog, tier: HotTier, timeline: Timeline, jumps: ClockJumps) {
    this.#host = host;
    this.#catalog = catalog;
    this.#tier = tier;
    this.#timeline = timeline;
    this.#jumps = jumps;
  }

  /** Does all that can fail, and changes no state. `commit`, if it does not throw, and the tier's `endBatch` follow. */
  prepare(body: Uint8Array, layout: BodyLayout): void {
    const groups = this.#groupsOf(layout.names);
    if (groups.series.length < groups.names.length) this.#bind(groups);
    this.#read(body, layout, groups);
    this.#identify(layout);
    this.#tier.wasm.findSlots();
    this.#tier.loadBatch();
  }

  /** Adds the prepared events that are not duplicates, and gives how many. */
  commit(layout: BodyLayout): number {
    const catalog = this.#catalog;
    catalog.now = this.#steadyTime(layout.now);
    const accepted = this.#tier.wasm.applyEvents(layout.now, catalog.now + layout.duplicateWindow, catalog.arrival);
    catalog.arrival += accepted;
    const { view } = this.#tier.core;
    let at = this.#table - GROUP_BYTES;
    for (const series of this.#groupsOf(layout.names).series) {
      at += GROUP_BYTES;
      const events = view.getUint32(at + ACCEPTED_AT, true);
      if (events === 0) continue;
      const { signal } = series;
      signal.events += events;
      signal.oldest = Math.min(signal.oldest ?? Number.POSITIVE_INFINITY, view.getFloat64(at + OLDEST_AT, true));
      signal.newest = Math.max(signal.newest ?? Number.NEGATIVE_INFINITY, view.getFloat64(at + NEWEST_AT, true));
      series.changes++;
      this.#jumps.noteEvents(signal, at, layout.now);
    }
    return accepted;
  }

  /** A bit for each event of the last `commit`, set if it was a duplicate. */
  duplicates({ count }: BodyLayout): Uint8Array {
    const length = Math.ceil(count / 8);
    const out = this.#tier.space(length);
    this.#tier.wasm.readDuplicates(out);
    return this.#tier.core.bytes.slice(out, out + length);
  }

  /** Part of each identity in a body that is not in the log yet, and whether any repeats an applied event's. */
  inspect(body: Uint8Array): { prints: Int32Array; repeats: boolean } {
    const layout = readLayout(body);
    const { wasm, core } = this.#tier;
    const out = this.#read(body, layout, this.#groupsOf(layout.names));
    const count = this.#identify(layout);
    const repeats = wasm.readIdentities(out) > 0;
    return { prints: new Int32Array(core.bytes.buffer.slice(out, out + 4 * count)), repeats };
  }

  /** Gives the address of spare room for a u32 an event. */
  #read(body: Uint8Array, { count, parts, columnsAt, textAt, textBytes }: BodyLayout, groups: Groups): number {
    const { core, wasm } = this.#tier;
    const table = this.#tier.space(groups.table.length + body.length + 4 * count);
    const start = table + groups.table.length;
    const memory = core.bytes;
    memory.set(groups.table, table);
    memory.set(body, start);
    this.#table = table;
    const status = wasm.readEvents(
      start + columnsAt,
      count,
      parts,
      start + textAt,
      textBytes,
      table,
      groups.names.length,
    );
    if (status !== Status.done) throw malformedBody();
    return start + body.length;
  }

  #steadyTime(now: number): number {
    return Math.max(this.#catalog.now, this.#timeline.steadyTime(now));
  }

  #identify({ parts, now, duplicateWindow }: BodyLayout): number {
    if (duplicateWindow === 0 || !mayBeIdentified(parts)) return 0;
    const count = this.#tier.wasm.identifyEvents(this.#steadyTime(now));
    this.#host.drive(this.#tier.wasm.findDuplicates);
    return count;
  }

  #groupsOf(text: string): Groups {
    let groups = this.#groups.get(text);
    if (groups === undefined) {
      const names = text === "" ? [] : text.split(",");
      const table = new Uint8Array(names.length * GROUP_BYTES);
      for (const [index, name] of names.entries()) {
        table.set(blake3(this.#tier.core, utf8(name)).subarray(0, SERIES_AT), index * GROUP_BYTES);
      }
      groups = { names, table, series: [] };
      if (this.#cachedNames >= MAX_CACHED_NAMES) {
        this.#groups.clear();
        this.#cachedNames = 0;
      }
      this.#cachedNames += names.length;
      this.#groups.set(text, groups);
    }
    return groups;
  }

  #bind(groups: Groups): void {
    const view = new DataView(groups.table.buffer);
    groups.series = groups.names.map((name, index) => {
      const [signalName = "", kind = ""] = name.split(" ");
      const signal = this.#catalog.signals.get(signalName);
      if (signal === undefined) throw malformedBody();
      const series = this.#catalog.ensure(signal, kind);
      view.setInt32(index * GROUP_BYTES + SERIES_AT, series.handle, true);
      return series;
    });
  }
}
