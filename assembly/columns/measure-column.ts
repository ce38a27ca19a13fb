// A column that copies, from one series' slots, what a measure needs. So a search reaches no slot, hot or stored.
//
// Every cell starts with an f64 that is all zero bits if the cell was never written, and NaN if the entity has no
// events. A true 0 is therefore kept as -0.

import { Bytes } from "../memory";
import { Entry } from "../runs/entry";
import { Merge } from "../runs/merge";
import { Probes } from "../runs/probe";
import { spend } from "../runs/rewrite";
import { keep } from "../signals/batch";
import { depthOf, mayBeFaint } from "../signals/faint-score";
import { readSlot, savedSlot } from "../signals/saved-slot";
import { Series } from "../signals/series";
import { COLUMNS, Detail, Slot } from "../signals/slot";
import { DONE, MALFORMED, MORE } from "../status";
import { addLookup, clearLookups, findCodes, lengthOfKey, lookupAt, lookupCount } from "./dictionary";
import { Pages } from "./pages";
import { Table } from "./table";
import { newestMinuteOf, WindowCell } from "./window-cell";

/** A cell of scores is [landmark:f64][all three scores:f64]. A count or a sum of all time is one f64. */
export const SCORES: u32 = 0;
export const COUNT: u32 = 1;
export const SCORES_AT = 8;

// @inline
export function hasEvents(cell: usize): bool {
  return load<u64>(cell) !== 0 && !isNaN(load<f64>(cell));
}

@unmanaged
export class MeasureColumn {
  table: Table;
  /** Null until the kind has had an event of the signal. */
  series: Series | null = null;
  type: u32;
  /** The lengths of the window and of its buckets, in minutes; 0 for scores and for all time. */
  window: i32;
  bucket: i32;
  /** The minute of the newest event that it has met. */
  newest: i32 = i32.MIN_VALUE;
  cells: Pages;
  /** The depths of the three scores, for the rare rows that have a faint one. */
  depths: Pages = new Pages(8 * COLUMNS);

  constructor(table: Table, type: u32, window: i32, bucket: i32) {
    this.table = table;
    this.type = type;
    this.window = window;
    this.bucket = bucket;
    this.cells = new Pages(type === SCORES ? SCORES_AT + 8 * COLUMNS : window > 0 ? offsetof<WindowCell>() : 8);
  }

  /** Writes a row's cell. That of a window is exact for the one that holds `minute`, or the newest event if later. */
  copy(row: u32, slot: Slot, minute: i32 = i32.MIN_VALUE): void {
    const cell = this.cells.writable(row);
    let first = this.type === COUNT ? slot.count : slot.sum;
    if (slot.count === 0) first = NaN;
    else if (this.type === SCORES) {
      first = slot.landmark;
      for (let number: u32 = 0; number < COLUMNS; number++) {
        store<f64>(cell + number * 8, slot.score(number), SCORES_AT);
        if (mayBeFaint(slot.score(number))) store<f64>(this.depths.writable(row) + number * 8, depthOf(slot, number));
      }
    } else if (this.window > 0) {
      const detail = slot.detail as Detail;
      this.newest = max(this.newest, newestMinuteOf(detail));
      const asked = minute === i32.MIN_VALUE ? this.newest : minute;
      first = changetype<WindowCell>(cell).summarise(
        detail,
        this.type === COUNT,
        this.window,
        this.bucket,
        this.newest,
        asked,
      );
    }
    store<f64>(cell, first === 0 ? -0.0 : first);
  }
}

/** `type` is 0 for scores, 1 for a count and 2 for a sum. */
export function createMeasureColumn(table: Table, type: u32, window: i32, bucket: i32): MeasureColumn {
  return new MeasureColumn(table, type, window, bucket);
}

/** Makes a column copy every slot that changes from now on. `stepCopy` adds the others. */
export function followSeries(column: MeasureColumn, series: Series, newestMinute: i32): void {
  column.series = series;
  column.newest = newestMinute;
  series.copies.pushPointer(changetype<usize>(column));
}

export function freeMeasureColumn(column: MeasureColumn): void {
  const series = column.series;
  if (series) series.copies.removePointer(changetype<usize>(column));
  column.cells.dispose();
  column.depths.dispose();
  heap.free(changetype<usize>(column));
}

/** Copies the slots of a merge, except over cells that were written since it began. */
export function stepCopy(column: MeasureColumn, input: Merge): i32 {
  while (spend()) {
    const status = input.peek();
    if (status !== MORE) return status;
    const entry = input.top;
    if (entry.valueLength > 0) {
      if (!readSlot(column.series as Series, entry, column.window > 0)) return MALFORMED;
      const row = column.table.ids.codeOf(entry.key, entry.keyLength, true);
      if (load<u64>(column.cells.at(row)) === 0) column.copy(row, savedSlot);
    }
    input.skip();
  }
  return MORE;
}

let hasQueued = false;

function copiesOf(slot: Slot): Bytes {
  return changetype<Series>((slot.detail as Detail).series).copies;
}

/** Notes a changed slot of a series that has columns. `copyQueued` must follow. */
export function queueCopy(series: Series, slot: Slot): void {
  if (!hasQueued) clearLookups();
  hasQueued = true;
  const table = changetype<MeasureColumn>(series.copies.pointerAt(0)).table;
  addLookup(table.ids, slot.key, slot.keyLength, changetype<usize>(slot));
}

export function copyQueued(): void {
  if (!hasQueued) return;
  hasQueued = false;
  findCodes(true);
  let sum: u32 = 0;
  for (let index: u32 = 0; index < lookupCount; index++) {
    const first = changetype<MeasureColumn>(copiesOf(changetype<Slot>(lookupAt(index).subject)).pointerAt(0));
    sum += first.cells.get(lookupAt(index).code) + first.table.fetchChanged(lookupAt(index).code);
  }
  keep(sum);
  for (let index: u32 = 0; index < lookupCount; index++) {
    const slot = changetype<Slot>(lookupAt(index).subject);
    const copies = copiesOf(slot);
    for (let number: u32 = 0; number < copies.pointerCount; number++) {
      changetype<MeasureColumn>(copies.pointerAt(number)).copy(lookupAt(index).code, slot);
    }
    changetype<MeasureColumn>(copies.pointerAt(0)).table.touch(lookupAt(index).code);
  }
}

// A window's cell holds for a while only. One that a search finds out of date is written again from its slot.

let probes: Probes | null = null;
let staleColumn: MeasureColumn | null = null;
let staleRow: u32 = 0;
let staleMinute: i32 = 0;

/** Starts to bring a cell up to `minute`. True if its slot is not hot, so that `finishRenewal` must follow. */
export function renewCell(column: MeasureColumn, row: u32, minute: i32): bool {
  const series = column.series as Series;
  const key = column.table.ids.keyOf(row);
  const slot = series.findKey(key, lengthOfKey(key));
  column.table.touch(row);
  if (slot) {
    column.copy(row, slot, minute);
    return false;
  }
  if (!probes) probes = new Probes();
  (probes as Probes).clear();
  (probes as Probes).add(series.runs, key, lengthOfKey(key), 0);
  staleColumn = column;
  staleRow = row;
  staleMinute = minute;
  return true;
}

function copyStored(_subject: usize, entry: Entry): bool {
  const column = staleColumn as MeasureColumn;
  if (entry.valueLength === 0 || !readSlot(column.series as Series, entry, true)) return false;
  column.copy(staleRow, savedSlot, staleMinute);
  staleColumn = null;
  return true;
}

/** The cell says that the entity has events, so the runs are malformed if they lack its slot. */
export function finishRenewal(): i32 {
  const status = (probes as Probes).find(copyStored);
  return status === DONE && staleColumn !== null ? MALFORMED : status;
}
