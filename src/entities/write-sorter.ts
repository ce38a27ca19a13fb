import type { RowWrite } from "../store/store.ts";
import { NO_VALUE } from "./packed-keys.ts";
import { DELETE, WRITE_HEADER_BYTES } from "./write-rows.ts";

const FIRST_BYTES = 1024;
/** Fewer keys than this are sorted by insertion. */
const RADIX_FROM = 16;

/**
 * Puts short writes of one namespace in key order; those of one key stay as they were added. It keeps them in one buffer,
 * since a few hundred thousand small objects cost several times as much to sort, in cache misses alone.
 */
export class WriteSorter {
  readonly #namespace: string;
  readonly #starts: number[] = [];
  #bytes = new Uint8Array(FIRST_BYTES);
  #end = 0;

  constructor(namespace: string) {
    this.#namespace = namespace;
  }

  /** Adds some writes, spelled as in write-rows.ts. */
  add(writes: Uint8Array): void {
    const from = this.#end;
    this.#end += writes.length;
    if (this.#end > this.#bytes.length) {
      const old = this.#bytes;
      this.#bytes = new Uint8Array(2 * this.#end);
      this.#bytes.set(old);
    }
    this.#bytes.set(writes, from);
    for (let start = from; start < this.#end; ) {
      this.#starts.push(start);
      const valueLength = this.#lengthAt(start + 2);
      start += WRITE_HEADER_BYTES + this.#lengthAt(start) + (valueLength === DELETE ? 0 : valueLength);
    }
  }

  /** The writes in order, `size` at a time. */
  *parts(size: number): Generator<RowWrite[]> {
    const starts = Int32Array.from(this.#starts);
    this.#sort(starts, new Int32Array(starts.length), 0, starts.length, 0);
    for (let from = 0; from < starts.length; from += size) {
      const part: RowWrite[] = [];
      for (const start of starts.subarray(from, from + size)) part.push(this.#writeAt(start));
      yield part;
    }
  }

  #lengthAt(at: number): number {
    return ((this.#bytes[at] as number) << 8) | (this.#bytes[at + 1] as number);
  }

  #writeAt(start: number): RowWrite {
    const namespace = this.#namespace;
    const valueAt = start + WRITE_HEADER_BYTES + this.#lengthAt(start);
    const key = this.#bytes.slice(start + WRITE_HEADER_BYTES, valueAt);
    const length = this.#lengthAt(start + 2);
    if (length === DELETE) return { op: "delete", namespace, key };
    return { op: "put", namespace, key, value: length === 0 ? NO_VALUE : this.#bytes.slice(valueAt, valueAt + length) };
  }

  /** One more than a key's byte, or 0 past its end. */
  #digit(start: number, depth: number): number {
    return depth < this.#lengthAt(start) ? (this.#bytes[start + WRITE_HEADER_BYTES + depth] as number) + 1 : 0;
  }

  /** The first place from `depth` up to `most` where two keys differ or end. */
  #sharedTo(left: number, right: number, depth: number, most: number): number {
    const bytes = this.#bytes;
    const end = Math.min(most, this.#lengthAt(left), this.#lengthAt(right));
    let index = depth;
    while (index < end && bytes[left + WRITE_HEADER_BYTES + index] === bytes[right + WRITE_HEADER_BYTES + index])
      index++;
    return index;
  }

  #sortFew(starts: Int32Array, from: number, to: number, depth: number): void {
    for (let next = from + 1; next < to; next++) {
      const start = starts[next] as number;
      let place = next;
      for (; place > from; place--) {
        const before = starts[place - 1] as number;
        const shared = this.#sharedTo(before, start, depth, DELETE);
        if (this.#digit(before, shared) <= this.#digit(start, shared)) break;
        starts[place] = before;
      }
      starts[place] = start;
    }
  }

  /** A radix sort of keys that share their first `depth` bytes, by the first byte in which any of them differ. */
  #sort(starts: Int32Array, spare: Int32Array, from: number, to: number, depth: number): void {
    if (to - from < RADIX_FROM) {
      this.#sortFew(starts, from, to, depth);
      return;
    }
    let shared = DELETE;
    for (let index = from + 1; index < to && shared > depth; index++) {
      shared = this.#sharedTo(starts[from] as number, starts[index] as number, depth, shared);
    }
    // For each digit: first its count, then where its keys start, and at last where they end.
    const places = new Int32Array(257);
    for (let index = from; index < to; index++) (places[this.#digit(starts[index] as number, shared)] as number)++;
    for (let digit = 0, place = from; digit < places.length; digit++) {
      const count = places[digit] as number;
      places[digit] = place;
      place += count;
    }
    for (let index = from; index < to; index++) {
      const start = starts[index] as number;
      spare[(places[this.#digit(start, shared)] as number)++] = start;
    }
    starts.set(spare.subarray(from, to), from);
    for (let digit = 1; digit < places.length; digit++) {
      this.#sort(starts, spare, places[digit - 1] as number, places[digit] as number, shared + 1);
    }
  }
}
