// A slot as an entry of a run. Its time is its newest minute and its arrival is `born`. A deleted slot has no value.
//
//   value    [version:varint][scores:3 f64][landmark - newest minute:zigzag varint][fell - born:varint][tally][buckets]
//   bucket   [minutes before the bucket ahead of it:varint][tally]
//   tally    [count * 2 + has sum:varint][sum:f64, if it is not the count]

import { copyShort } from "../memory";
import { Entry } from "../runs/entry";
import { EntryBuffer } from "../runs/entry-buffer";
import { MAX_VARINT_BYTES, readVarint, unzigzag, varintBytes, writeVarint, zigzag } from "../runs/varint";
import { BUCKET_BYTES, BUCKET_COUNT_AT, BUCKET_SUM_AT, MAX_BUCKETS, MINUTE_MICROS, reserveBuckets } from "./buckets";
import { Series } from "./series";
import { COLUMNS, DETAIL_HEADER_BYTES, Detail, SLOT_BYTES, Slot } from "./slot";

const MOST_BUCKET_BYTES: u32 = 2 * MAX_VARINT_BYTES + 8;
const MOST_FIXED_BYTES: u32 = 4 * MAX_VARINT_BYTES + 8 * COLUMNS + 8;
const LEAST_VALUE_BYTES: u32 = 6 + 8 * COLUMNS;

/** Where `readSlot` puts what it reads. It has no key. */
export const savedSlot = changetype<Slot>(memory.data(<i32>SLOT_BYTES, 16));
const savedDetail = changetype<Detail>(memory.data(DETAIL_HEADER_BYTES + MAX_BUCKETS * BUCKET_BYTES, 16));

let tallyCount: u64 = 0;
let tallySum: f64 = 0;

function writeTally(at: usize, count: u64, sum: f64): usize {
  const hasSum = sum !== <f64>count;
  const end = writeVarint(at, (count << 1) | <u64>hasSum);
  store<f64>(end, sum);
  return end + <usize>hasSum * 8;
}

function readTally(at: usize): usize {
  const head = readVarint(at);
  const end = at + varintBytes(at);
  tallyCount = head >> 1;
  tallySum = head & 1 ? load<f64>(end) : <f64>tallyCount;
  return end + <usize>(head & 1) * 8;
}

export function writeSlot(buffer: EntryBuffer, series: Series, slot: Slot): void {
  const detail = slot.detail as Detail;
  const count = <u32>detail.bucketCount;
  if (slot.count === 0) {
    buffer.end(buffer.begin(slot.key, slot.keyLength, 0, 0, 0));
    return;
  }
  let minute = load<i32>(detail.buckets);
  let at = buffer.begin(slot.key, slot.keyLength, minute, detail.born, MOST_FIXED_BYTES + count * MOST_BUCKET_BYTES);
  at = writeVarint(at, series.version);
  for (let column: u32 = 0; column < COLUMNS; column++, at += 8) store<f64>(at, slot.score(column));
  at = writeVarint(at, zigzag(<i64>slot.landmark - <i64>minute * <i64>MINUTE_MICROS));
  at = writeVarint(at, detail.fell - detail.born);
  at = writeTally(at, <u64>slot.count, slot.sum);
  for (let bucket = detail.buckets; bucket < detail.buckets + count * BUCKET_BYTES; bucket += BUCKET_BYTES) {
    at = writeVarint(at, <u64>(minute - load<i32>(bucket)));
    at = writeTally(at, load<u32>(bucket, BUCKET_COUNT_AT), load<f64>(bucket, BUCKET_SUM_AT));
    minute = load<i32>(bucket);
  }
  buffer.end(at);
}

/** Reads an entry with a value into `savedSlot`, with or without its buckets. False if it is malformed. */
export function readSlot(series: Series, entry: Entry, withBuckets: bool): bool {
  if (entry.valueLength < LEAST_VALUE_BYTES) return false;
  const end = entry.value + entry.valueLength;
  const version = readVarint(entry.value);
  let at = entry.value + varintBytes(entry.value);
  for (let column: u32 = 0; column < COLUMNS; column++, at += 8) {
    savedSlot.setScore(column, version >= series.column(column).version ? load<f64>(at) : 0);
  }
  savedSlot.landmark = <f64>(unzigzag(readVarint(at)) + entry.time * <i64>MINUTE_MICROS);
  at += varintBytes(at);
  savedSlot.detail = savedDetail;
  savedDetail.born = entry.arrival;
  savedDetail.fell = entry.arrival + readVarint(at);
  at = readTally(at + varintBytes(at));
  savedSlot.count = <f64>tallyCount;
  savedSlot.sum = tallySum;
  if (at >= end || tallyCount === 0) return false;
  if (!withBuckets) return true;
  let minute = <i32>entry.time;
  let count: u32 = 0;
  for (; at < end && count < MAX_BUCKETS; count++) {
    const bucket = savedDetail.buckets + count * BUCKET_BYTES;
    minute -= <i32>readVarint(at);
    at = readTally(at + varintBytes(at));
    store<i32>(bucket, minute);
    store<u32>(bucket, <u32>tallyCount, BUCKET_COUNT_AT);
    store<f64>(bucket, tallySum, BUCKET_SUM_AT);
  }
  savedDetail.bucketCount = <u16>count;
  return at === end;
}

/** Fills an empty hot slot from its entry. False if that is malformed. */
export function restoreSlot(slot: Slot, entry: Entry): bool {
  if (entry.valueLength === 0) return true;
  if (!readSlot(changetype<Series>((slot.detail as Detail).series), entry, true)) return false;
  const detail = savedDetail.bucketCount > 1 ? reserveBuckets(slot, savedDetail.bucketCount) : (slot.detail as Detail);
  for (let column: u32 = 0; column < COLUMNS; column++) slot.setScore(column, savedSlot.score(column));
  slot.landmark = savedSlot.landmark;
  slot.count = savedSlot.count;
  slot.sum = savedSlot.sum;
  detail.born = savedDetail.born;
  detail.fell = savedDetail.fell;
  detail.bucketCount = savedDetail.bucketCount;
  copyShort(detail.buckets, savedDetail.buckets, <u32>detail.bucketCount * BUCKET_BYTES);
  return true;
}
