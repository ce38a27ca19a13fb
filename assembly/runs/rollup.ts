// The values of events and rollups.
//
//   event    nothing, for weight 1 and no user or id; else
//            [flags:u8][weight:f64, if flag 1][user, if flag 2][id, if flag 4]    each as [length:varint][UTF-8]
//   rollup   [count * 4 + parts:varint][parts f64s, which add up to the sum]      with no parts, the sum is the count

import { Cursor } from "./cursor";
import { compareKeys, Entry, freeOwnEntry, ownEntry } from "./entry";
import { Run } from "./run";
import { readVarint, varintBytes, writeVarint } from "./varint";

export const HAS_WEIGHT: u8 = 1;
export const HAS_USER: u8 = 2;
export const HAS_ID: u8 = 4;

const ROLLUP_VALUE = memory.data(64, 8);

// @inline
export function eventWeight(value: usize, valueLength: u32): f64 {
  return valueLength >= 9 && (load<u8>(value) & HAS_WEIGHT) !== 0 ? load<f64>(value, 1) : 1;
}

/** Adds up the events or finer rollups of one entity in one bucket of time. */
@unmanaged
export class Rollup {
  /** Its time is the bucket's start, and its arrival the newest one added. */
  entry: Entry = ownEntry();
  grain: i64 = 0;
  count: u64 = 0;
  // The sum is kept to twice the precision, so that it does not depend on how runs happened to be merged.
  high: f64 = 0;
  low: f64 = 0;

  /** Whether what has been added must be taken before this entry can be. */
  @inline
  isEndedBy(entry: Entry): bool {
    if (this.count === 0) return false;
    return entry.time >= this.entry.time + this.grain || compareKeys(entry, this.entry) !== 0;
  }

  add(source: Cursor): void {
    const entry = this.entry;
    if (this.count === 0) {
      entry.copy(source);
      const past = source.time % this.grain;
      entry.time -= past < 0 ? past + this.grain : past;
    }
    entry.arrival = max(entry.arrival, source.arrival);
    if (!(source.run as Run).isRollup) {
      this.count++;
      this.addToSum(eventWeight(source.value, source.valueLength));
      return;
    }
    const head = readVarint(source.value);
    const parts = source.value + varintBytes(source.value);
    this.count += head >> 2;
    this.addToSum((head & 3) === 0 ? <f64>(head >> 2) : load<f64>(parts));
    if ((head & 3) > 1) this.addToSum(load<f64>(parts, 8));
  }

  get sum(): f64 {
    return this.high + this.low;
  }

  /** Gives the rollup as an entry, which lasts until the next `add`. */
  take(): Entry {
    const parts: u32 = this.low !== 0 ? 2 : <u32>(this.high !== <f64>this.count);
    const at = writeVarint(ROLLUP_VALUE, (this.count << 2) + parts);
    store<f64>(at, this.high);
    store<f64>(at, this.low, 8);
    this.entry.value = ROLLUP_VALUE;
    this.entry.valueLength = <u32>(at - ROLLUP_VALUE) + 8 * parts;
    this.count = 0;
    this.high = 0;
    this.low = 0;
    return this.entry;
  }

  dispose(): void {
    freeOwnEntry(this.entry);
    heap.free(changetype<usize>(this));
  }

  /** Knuth's two-sum: `low` gathers what rounding takes from `high`. */
  @inline
  private addToSum(term: f64): void {
    const sum = this.high + term;
    const taken = sum - this.high;
    this.low += this.high - (sum - taken) + (term - taken);
    this.high = sum;
  }
}
