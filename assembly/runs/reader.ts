// Gives events or rollups to the host as rows:
//
//   [time:f64][arrival:f64][count:f64][weight or sum:f64][ID length:u32][value length:u32][ID in UTF-8][value]

import { decodeEntityKey, KEY_BUFFER_BYTES } from "../keys";
import { Bytes, copyShort } from "../memory";
import { DONE, MORE, setResult } from "../status";
import { compareKeys, Entry } from "./entry";
import { Merge } from "./merge";
import { spend } from "./rewrite";
import { eventWeight, Rollup } from "./rollup";

export const ROW_ARRIVAL_AT = 8;
const ROW_COUNT_AT = 16;
export const ROW_SUM_AT = 24;
export const ROW_ID_LENGTH_AT = 32;
const ROW_VALUE_LENGTH_AT = 36;
export const ROW_HEADER_BYTES: u32 = 40;

export function rowAfter(row: usize): usize {
  return row + ROW_HEADER_BYTES + load<u32>(row, ROW_ID_LENGTH_AT) + load<u32>(row, ROW_VALUE_LENGTH_AT);
}

@unmanaged
export class Reader {
  input: Merge | null = null;
  /** Reads only the entity that the merge starts at. */
  isOneEntity: bool = false;
  from: i64 = 0;
  to: i64 = 0;
  /** Earlier arrivals belong to a life of the entity that was deleted. */
  firstArrival: i64 = 0;
  rollup: Rollup = new Rollup();
  rows: Bytes = new Bytes();
  rowCount: u32 = 0;

  addRow(entry: Entry, count: f64, sum: f64, valueLength: u32): void {
    const row = this.rows.reserve(ROW_HEADER_BYTES + KEY_BUFFER_BYTES + valueLength);
    const idLength = decodeEntityKey(entry.key, entry.keyLength, row + ROW_HEADER_BYTES);
    store<f64>(row, <f64>entry.time);
    store<f64>(row, <f64>entry.arrival, ROW_ARRIVAL_AT);
    store<f64>(row, count, ROW_COUNT_AT);
    store<f64>(row, sum, ROW_SUM_AT);
    store<u32>(row, idLength, ROW_ID_LENGTH_AT);
    store<u32>(row, valueLength, ROW_VALUE_LENGTH_AT);
    copyShort(row + ROW_HEADER_BYTES + idLength, entry.value, valueLength);
    this.rows.endAt(rowAfter(row));
    this.rowCount++;
  }

  addRollup(): void {
    const count = <f64>this.rollup.count;
    const sum = this.rollup.sum;
    this.addRow(this.rollup.take(), count, sum, 0);
  }
}

/** A reader of the entries from `from` up to `to`, rolled up into buckets of `grain` unless that is 0. */
export function createReader(
  input: Merge,
  isOneEntity: bool,
  from: f64,
  to: f64,
  firstArrival: f64,
  grain: f64,
): Reader {
  const reader = new Reader();
  reader.input = input;
  reader.isOneEntity = isOneEntity;
  reader.from = <i64>from;
  reader.to = <i64>to;
  reader.firstArrival = <i64>firstArrival;
  reader.rollup.grain = <i64>grain;
  return reader;
}

/** Reads until `mostRows` are waiting or the budget is spent, and answers MORE; or until the end. */
export function stepReader(reader: Reader, mostRows: u32): i32 {
  const input = reader.input as Merge;
  const rollup = reader.rollup;
  while (reader.rowCount < mostRows && spend()) {
    let status = input.peek();
    if (status === MORE && reader.isOneEntity) {
      if (input.top.time >= reader.to || compareKeys(input.top, input.floor) !== 0) status = DONE;
    }
    if (status === DONE && rollup.count > 0) reader.addRollup();
    if (status !== MORE) return status;
    const entry = input.top;
    if (
      entry.isInRange &&
      entry.time >= reader.from &&
      entry.time < reader.to &&
      entry.arrival >= reader.firstArrival
    ) {
      if (rollup.isEndedBy(entry)) reader.addRollup();
      if (rollup.grain > 0) rollup.add(entry);
      else reader.addRow(entry, 1, eventWeight(entry.value, entry.valueLength), entry.valueLength);
    }
    input.skip();
  }
  return MORE;
}

/** Results: the address, length and number of the rows read since the last call. The next step overwrites them. */
export function takeRows(reader: Reader): void {
  setResult(0, <f64>reader.rows.start);
  setResult(1, <f64>reader.rows.length);
  setResult(2, <f64>reader.rowCount);
  reader.rows.length = 0;
  reader.rowCount = 0;
}

/** Frees the reader, but not its merge. */
export function freeReader(reader: Reader): void {
  reader.rollup.dispose();
  reader.rows.dispose();
  heap.free(changetype<usize>(reader));
}
