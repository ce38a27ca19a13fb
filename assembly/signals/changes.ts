// Everything that changes a slot, and the writing of what has changed to runs.

import { copyQueued, queueCopy } from "../columns/measure-column";
import { encodeEntityKey, KEY_BUFFER_BYTES } from "../keys";
import { Bytes } from "../memory";
import { EntryBuffer } from "../runs/entry-buffer";
import { ROW_ARRIVAL_AT, ROW_HEADER_BYTES, ROW_ID_LENGTH_AT, ROW_SUM_AT, rowAfter } from "../runs/reader";
import { Run } from "../runs/run";
import { Writer } from "../runs/writer";
import { beginBatch, fetchDetail, findHot, firstItem, ITEM_BYTES, Item, itemAt, itemsEnd, keep } from "./batch";
import { identityRuns } from "./duplicates";
import { backfillFallbacks, dropSpentFallbacks, updateFallbacks } from "./fallback";
import { openJumpCount } from "./jumps";
import { writeSlot } from "./saved-slot";
import { Series } from "./series";
import { Detail, DIRTY, Slot, TOUCHED } from "./slot";
import { updateLists } from "./top-list";

const FETCHED_AT_ONCE: u32 = 64;
const ID_KEY = memory.data(KEY_BUFFER_BYTES, 8);

let dirtyCount: u32 = 0;
let anyTouched = false;

/** How many slots have changed since they were last written to a run. */
export function dirtySlots(): u32 {
  return dirtyCount;
}

// @inline
function beforeChange(series: Series, slot: Slot): void {
  series.forgetScores(slot);
  if ((slot.flags & DIRTY) === 0) {
    slot.flags |= DIRTY;
    series.dirty.pushPointer(changetype<usize>(slot));
    dirtyCount++;
  }
  if ((series.topLists.length | series.copies.length) > 0 && (slot.flags & TOUCHED) === 0) {
    updateLists(series, slot, false);
    slot.flags |= TOUCHED;
    anyTouched = true;
  }
}

/** Offers the batch's changed slots to the top lists and the columns, once each however many events they had. */
export function afterChanges(): void {
  for (let at = firstItem; anyTouched && at < itemsEnd; at += ITEM_BYTES) {
    const item = changetype<Item>(at);
    const slot = item.slot as Slot;
    if ((slot.flags & TOUCHED) === 0) continue;
    slot.flags &= ~TOUCHED;
    updateLists(item.series as Series, slot, true);
    if ((item.series as Series).copies.length > 0) queueCopy(item.series as Series, slot);
  }
  copyQueued();
  anyTouched = false;
}

/** Adds an event to an item's slot. `afterChanges` must follow. */
// @inline
export function addEvent(item: Item, time: f64, weight: f64, arrival: i64): void {
  const series = item.series as Series;
  const slot = item.slot as Slot;
  const detail = slot.detail as Detail;
  beforeChange(series, slot);
  if (openJumpCount > 0) updateFallbacks(series, slot, time, weight);
  if (slot.count === 0) detail.born = arrival;
  if (slot.count === 0 || weight < 0) detail.fell = arrival;
  series.addEvent(slot, time, weight);
}

/** Starts a batch of one entity, given by its ID in UTF-8, in each of `count` series. */
export function readEntity(seriesList: usize, count: u32, id: usize, idLength: u32): void {
  beginBatch(count, 0);
  const keyLength = encodeEntityKey(id, idLength, ID_KEY);
  for (let index: u32 = 0; index < count; index++) {
    itemAt(index).setKey(changetype<Series>(load<usize>(seriesList + index * 4)), ID_KEY, keyLength);
  }
  findHot(true);
}

/** Deletes the batch's entities, leaving a tombstone for the events of each that had any. Gives how many had. */
export function deleteBatch(arrival: f64): u32 {
  let deleted: u32 = 0;
  for (let at = firstItem; at < itemsEnd; at += ITEM_BYTES) {
    const item = changetype<Item>(at);
    const series = item.series as Series;
    const slot = item.slot as Slot;
    if (slot.count === 0) continue;
    beforeChange(series, slot);
    slot.clear();
    series.tombstones.end(series.tombstones.begin(item.key, item.keyLength, <i64>arrival, 0, 0));
    deleted++;
  }
  afterChanges();
  return deleted;
}

/** Starts a batch of the entities of a reader's rows. */
export function readRowIds(series: Series, rows: usize, length: u32, count: u32): void {
  beginBatch(count, length);
  for (let row = rows, index: u32 = 0; index < count; row = rowAfter(row), index++) {
    itemAt(index).setText(series, row + ROW_HEADER_BYTES, load<u32>(row, ROW_ID_LENGTH_AT));
  }
  findHot(true);
}

/** Adds the rows' events that arrived before `until` to the scores in the columns whose bits are set. */
export function backfillRows(rows: usize, columnBits: u32, until: f64): void {
  for (let at = firstItem, row = rows; at < itemsEnd; at += ITEM_BYTES, row = rowAfter(row)) {
    const item = changetype<Item>(at);
    const slot = item.slot as Slot;
    const arrival = load<f64>(row, ROW_ARRIVAL_AT);
    if (arrival >= until || slot.count === 0 || <i64>arrival < (slot.detail as Detail).born) continue;
    beforeChange(item.series as Series, slot);
    (item.series as Series).addToScores(slot, load<f64>(row), load<f64>(row, ROW_SUM_AT), columnBits);
    backfillFallbacks(item.series as Series, slot, load<f64>(row), load<f64>(row, ROW_SUM_AT), columnBits);
  }
  afterChanges();
}

/** Which of a series' unsaved changes: 0 slots, 1 events, 2 tombstones. */
type Change = u32;

export function changeCount(series: Series, change: Change): u32 {
  return change === 0 ? series.dirty.pointerCount : change === 1 ? series.events.count : series.tombstones.count;
}

/** Asks memory for some slots and their details together, as `findHot` does. */
function fetchDetails(slots: Bytes, from: u32, to: u32): void {
  let sum: u32 = 0;
  for (let index = from; index < to; index++) sum += changetype<Slot>(slots.pointerAt(index)).flags;
  for (let index = from; index < to; index++) sum += fetchDetail(changetype<Slot>(slots.pointerAt(index)), 24);
  keep(sum);
}

/** Writes a series' unsaved changes of one sort as a run, and forgets them. */
export function freezeChanges(series: Series, change: Change, writer: Writer): void {
  if (change !== 0) {
    (change === 1 ? series.events : series.tombstones).drainTo(writer);
    return;
  }
  const buffer = new EntryBuffer();
  const dirty = series.dirty;
  for (let index: u32 = 0; index < dirty.pointerCount; index++) {
    const slot = changetype<Slot>(dirty.pointerAt(index));
    if (index % FETCHED_AT_ONCE === 0) fetchDetails(dirty, index, min(index + FETCHED_AT_ONCE, dirty.pointerCount));
    dropSpentFallbacks(slot);
    writeSlot(buffer, series, slot);
    slot.flags &= ~DIRTY;
  }
  dirtyCount -= dirty.pointerCount;
  dirty.release();
  buffer.drainTo(writer);
  buffer.dispose();
}

/** Writes one entity's unsaved events as a run, and keeps them. */
export function copyEvents(series: Series, id: usize, idLength: u32, writer: Writer): void {
  series.events.writeTo(writer, ID_KEY, encodeEntityKey(id, idLength, ID_KEY));
}

function runsOf(series: Series | null): Bytes {
  return series ? series.runs : identityRuns();
}

/** Empties the list of runs in which a series' slots are looked up, or with no series, identities. */
export function clearRuns(series: Series | null): void {
  runsOf(series).length = 0;
}

/** Adds a run to that list, older than those added before. */
export function addRun(series: Series | null, run: Run): void {
  runsOf(series).pushPointer(changetype<usize>(run));
}
