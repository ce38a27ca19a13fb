import { Bytes } from "../memory";
import { DONE, MORE } from "../status";
import { Cursor } from "./cursor";
import { compareKeys, Entry, freeOwnEntry, ownEntry } from "./entry";
import { Merge } from "./merge";
import { Rollup } from "./rollup";
import { Writer } from "./writer";

/** One output of a rewrite: the entries in a span of time, as they are or rolled up. */
@unmanaged
class Sink {
  writer: Writer | null = null;
  from: i64 = 0;
  to: i64 = 0;
  rollup: Rollup = new Rollup();

  @inline
  take(entry: Cursor): void {
    if (entry.time < this.from || entry.time >= this.to) return;
    const rollup = this.rollup;
    if (rollup.grain === 0) {
      (this.writer as Writer).add(entry);
      return;
    }
    if (rollup.isEndedBy(entry)) (this.writer as Writer).add(rollup.take());
    rollup.add(entry);
  }
}

/** Merges runs into new ones. */
@unmanaged
export class Rewrite {
  input: Merge | null = null;
  /** A tombstone's time is the arrival number at which its entity was deleted. */
  tombstones: Merge | null = null;
  tombstone: Entry = ownEntry();
  /** An empty value marks a deleted slot, and is of no use once no older run remains. */
  dropsEmpty: bool = false;
  sinks: Bytes = new Bytes();

  sinkAt(index: u32): Sink {
    return changetype<Sink>(this.sinks.pointerAt(index));
  }

  /** Brings `tombstone` up to the entry's key. */
  followTombstones(tombstones: Merge, entry: Entry): i32 {
    let status = tombstones.peek();
    for (; status === MORE && compareKeys(tombstones.top, entry) <= 0; status = tombstones.peek()) {
      this.tombstone.copy(tombstones.top);
      tombstones.skip();
    }
    return status === DONE ? MORE : status;
  }
}

export function createRewrite(input: Merge, tombstones: Merge | null, dropsEmpty: bool): Rewrite {
  const rewrite = new Rewrite();
  rewrite.input = input;
  rewrite.tombstones = tombstones;
  rewrite.dropsEmpty = dropsEmpty;
  return rewrite;
}

/** Sends the entries from `from` up to `to` to a writer, rolled up into buckets of `grain` unless that is 0. */
export function addSink(rewrite: Rewrite, writer: Writer, from: f64, to: f64, grain: f64): void {
  const sink = new Sink();
  sink.writer = writer;
  sink.from = <i64>from;
  sink.to = <i64>to;
  sink.rollup.grain = <i64>grain;
  rewrite.sinks.pushPointer(changetype<usize>(sink));
}

let budgetLeft: i32 = 0;

/** Sets how many entries the steps that follow may read before they answer MORE. */
export function setBudget(entries: i32): void {
  budgetLeft = entries;
}

/** Takes one entry from the budget, if any is left. */
// @inline
export function spend(): bool {
  return budgetLeft-- > 0;
}

export function stepRewrite(rewrite: Rewrite): i32 {
  const input = rewrite.input as Merge;
  const tombstones = rewrite.tombstones;
  const sinks = rewrite.sinks.pointerCount;
  while (spend()) {
    let status = input.peek();
    if (status === DONE) {
      for (let index: u32 = 0; index < sinks; index++) {
        const sink = rewrite.sinkAt(index);
        if (sink.rollup.count > 0) (sink.writer as Writer).add(sink.rollup.take());
      }
    }
    if (status !== MORE) return status;
    const entry = input.top;
    let keeps = entry.valueLength > 0 || !rewrite.dropsEmpty;
    if (tombstones) {
      status = rewrite.followTombstones(tombstones, entry);
      if (status !== MORE) return status;
      keeps = entry.arrival >= rewrite.tombstone.time || compareKeys(entry, rewrite.tombstone) !== 0;
    }
    for (let index: u32 = 0; keeps && entry.isInRange && index < sinks; index++) rewrite.sinkAt(index).take(entry);
    input.skip();
  }
  return MORE;
}

/** Frees the rewrite, but not its merges or writers. */
export function freeRewrite(rewrite: Rewrite): void {
  for (let index: u32 = 0; index < rewrite.sinks.pointerCount; index++) {
    rewrite.sinkAt(index).rollup.dispose();
    heap.free(rewrite.sinks.pointerAt(index));
  }
  rewrite.sinks.dispose();
  freeOwnEntry(rewrite.tombstone);
  heap.free(changetype<usize>(rewrite));
}
