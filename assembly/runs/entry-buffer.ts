// Entries in the order they came: [time:i64][arrival:i64][key length:u16][value length:u16][key][value]

import { compareBytes, leadingWord, sharedPrefix } from "../keys";
import { Bytes, copyOver } from "../memory";
import { setSortItem, sortedSubject, sortItems, sortSpace } from "../sort";
import { Entry } from "./entry";
import { SLACK_BYTES } from "./layout";
import { Writer } from "./writer";

const ARRIVAL_AT = 8;
const KEY_LENGTH_AT = 16;
const VALUE_LENGTH_AT = 18;
const HEADER_BYTES: u32 = 20;

const current = changetype<Entry>(memory.data(offsetof<Entry>(), 8));

function keyLengthOf(record: usize): u32 {
  return load<u16>(record, KEY_LENGTH_AT);
}

function recordAfter(record: usize): usize {
  return record + HEADER_BYTES + keyLengthOf(record) + load<u16>(record, VALUE_LENGTH_AT);
}

function compareRecords(left: usize, right: usize): i32 {
  const byKey = compareBytes(left + HEADER_BYTES, keyLengthOf(left), right + HEADER_BYTES, keyLengthOf(right));
  // Records come in order of arrival, and the sort is stable.
  return byKey !== 0 ? byKey : <i32>(load<i64>(left) > load<i64>(right)) - <i32>(load<i64>(left) < load<i64>(right));
}

/** Gathers entries for a run. */
@unmanaged
export class EntryBuffer {
  bytes: Bytes = new Bytes();
  count: u32 = 0;
  open: usize = 0;

  /** Starts an entry, and gives the address at which to write up to `mostValueBytes` before `end`. */
  @inline
  begin(key: usize, keyLength: u32, time: i64, arrival: i64, mostValueBytes: u32): usize {
    const record = this.bytes.reserve(HEADER_BYTES + keyLength + mostValueBytes + SLACK_BYTES);
    store<i64>(record, time);
    store<i64>(record, arrival, ARRIVAL_AT);
    store<u16>(record, keyLength, KEY_LENGTH_AT);
    copyOver(record + HEADER_BYTES, key, keyLength);
    this.open = record;
    return record + HEADER_BYTES + keyLength;
  }

  @inline
  end(valueEnd: usize): void {
    const record = this.open;
    store<u16>(record, <u16>(valueEnd - record - HEADER_BYTES - keyLengthOf(record)), VALUE_LENGTH_AT);
    this.bytes.endAt(valueEnd);
    this.count++;
  }

  /** Writes the entries in order: all of them, or only those of one key if `keyLength` is not 0. */
  writeTo(writer: Writer, key: usize, keyLength: u32): void {
    if (this.count === 0) return;
    const first = this.bytes.start;
    const end = first + this.bytes.length;
    // IDs such as "post-1" and "post-2" differ only after what they all share.
    let common = keyLengthOf(first);
    for (let record = first; record < end && common > 0; record = recordAfter(record)) {
      common = sharedPrefix(first + HEADER_BYTES, record + HEADER_BYTES, min(common, keyLengthOf(record)));
    }
    const items = sortSpace(this.count);
    let count: u32 = 0;
    for (let record = first; record < end; record = recordAfter(record)) {
      const length = keyLengthOf(record);
      if (keyLength > 0 && compareBytes(record + HEADER_BYTES, length, key, keyLength) !== 0) continue;
      setSortItem(items, count++, leadingWord(record + HEADER_BYTES + common, length - common), record);
    }
    const sorted = sortItems(items, count, compareRecords);
    for (let index: u32 = 0; index < count; index++) {
      const record = sortedSubject(sorted, index);
      current.key = record + HEADER_BYTES;
      current.keyLength = keyLengthOf(record);
      current.time = load<i64>(record);
      current.arrival = load<i64>(record, ARRIVAL_AT);
      current.value = current.key + current.keyLength;
      current.valueLength = load<u16>(record, VALUE_LENGTH_AT);
      writer.add(current);
    }
  }

  /** Writes all entries in order, and lets go of them. */
  drainTo(writer: Writer): void {
    this.writeTo(writer, 0, 0);
    this.bytes.release();
    this.count = 0;
  }

  dispose(): void {
    this.bytes.dispose();
    heap.free(changetype<usize>(this));
  }
}
