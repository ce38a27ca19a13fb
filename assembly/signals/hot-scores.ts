// The shortest way from numeric IDs to scores. Each pass is a small loop with no branch that depends on memory, so the
// processor runs far ahead and the cache misses of many entities overlap.
//
// A slot takes two misses to reach. So a column that is scored this way also gets a plain array, by ID, of the scores of
// small IDs, all scaled to one epoch. An entry is filled by a read and cleared by a write; all zero bits mean unknown.

import { allocateZeroed, Bytes } from "../memory";
import { NO_SLOT } from "./batch";
import { decayAll, epochOf, scale, settled, shrinkAll } from "./decay";
import { chosen } from "./measure";
import { useMark } from "./pool";
import { Column, Series, tableHash } from "./series";
import { Slot } from "./slot";

/** Added to a whole number below it, it leaves that number in the low bits. */
const TWO_TO_THE_52: f64 = 4503599627370496;
// Within these, scaling in two steps gives the very bits that one step would.
const MOST_EPOCHS_OLD: f64 = 64;
const LEAST_KEPT: f64 = 1e-250;
const MOST_KEPT: f64 = 1e100;
const GONE_EPOCHS: f64 = -1400;

let space: Bytes | null = null;

function prepareArray(series: Series, column: Column): void {
  const age = chosen.epoch - column.arrayEpoch;
  if (column.arrayLength === series.mask + 1 && age >= 0 && age <= MOST_EPOCHS_OLD) return;
  column.dropArray();
  column.arrayLength = series.mask + 1;
  column.arrayEpoch = chosen.epoch;
  // The entry after the last is never filled, and stands for every larger ID.
  column.array = allocateZeroed((column.arrayLength + 1) * 8);
}

function keepScore(column: Column, entity: u64, score: f64, landmark: f64): void {
  if (entity >= <u64>column.arrayLength) return;
  const ahead = epochOf(landmark, column.halfLife) - column.arrayEpoch;
  const scaled = scale(settled(score), ahead);
  const entry = column.array + <usize>entity * 8;
  if (score === 0 || ahead < GONE_EPOCHS) store<u64>(entry, (<u64>1) << 63);
  else if (abs<f64>(scaled) > LEAST_KEPT && abs<f64>(scaled) < MOST_KEPT) store<f64>(entry, scaled);
}

/** Writes the value of each entity from its slot. `work` has room for two f64s each. False unless all are hot. */
function scoreSlots(series: Series, entities: usize, bytes: u32, out: usize, work: usize): bool {
  const landmarks = work + bytes;
  for (let at: u32 = 0; at < bytes; at += 8) {
    store<usize>(work + at, series.guess(tableHash(load<u64>(entities + at)), NO_SLOT));
  }
  for (let at: u32 = 0; at < bytes; at += 8)
    store<f64>(landmarks + at, changetype<Slot>(load<usize>(work + at)).landmark);
  for (let at: u32 = 0; at < bytes; at += 8) {
    const entity = load<u64>(entities + at);
    let slot = changetype<Slot>(load<usize>(work + at));
    if (slot.entity !== entity || !slot.detail) {
      const found = series.find(entity, tableHash(entity), 0, 0);
      if (!found) return false;
      slot = found;
      store<f64>(landmarks + at, slot.landmark);
    }
    store<f64>(out + at, slot.score(chosen.column));
    keepScore(series.column(chosen.column), entity, slot.score(chosen.column), slot.landmark);
    if (slot.lastUsed !== useMark) slot.lastUsed = useMark;
  }
  decayAll(out, landmarks, bytes / 8, chosen.halfLife, chosen.epoch, chosen.shrink);
  return true;
}

/** Turns IDs into their chosen scores, in place. False, with nothing of use left, unless all are numbers that are hot. */
export function scoreHot(series: Series, ids: usize, count: u32): bool {
  if (!space) space = new Bytes();
  const bytes = count * 8;
  const entities = (space as Bytes).reserve(5 * bytes + 16);
  const column = series.column(chosen.column);
  prepareArray(series, column);
  const array = column.array;
  const length = <u64>column.arrayLength;
  let faults: u64 = 0;
  for (let at: u32 = 0; at < bytes; at += 8) {
    const id = load<f64>(ids + at);
    const shifted = id + TWO_TO_THE_52;
    const entity = reinterpret<u64>(shifted) - reinterpret<u64>(TWO_TO_THE_52);
    faults |= (entity >> 52) | (reinterpret<u64>(shifted - TWO_TO_THE_52) ^ reinterpret<u64>(id));
    store<u64>(entities + at, entity);
    store<u64>(ids + at, <u64>(array + <usize>min(entity, length) * 8));
  }
  if (faults !== 0) return false;
  for (let at = ids; at < ids + bytes; at += 8) store<u64>(at, load<u64>(load<usize>(at)));

  const places = entities + bytes;
  let unknown: u32 = 0;
  for (let at: u32 = 0; at < bytes; at += 8) {
    if (load<u64>(ids + at) !== 0) continue;
    store<u64>(entities + unknown, load<u64>(entities + at));
    store<u32>(places + unknown, at);
    unknown += 8;
  }
  shrinkAll(ids, count, column.arrayEpoch - chosen.epoch, chosen.shrink);
  const values = places + bytes;
  if (unknown > 0 && !scoreSlots(series, entities, unknown, values, values + bytes)) return false;
  for (let at: u32 = 0; at < unknown; at += 8) store<f64>(ids + load<u32>(places + at), load<f64>(values + at));
  return true;
}
