import { EbbdbError, invalid, show } from "../src/base/errors.ts";
import { checkTime, parseDuration } from "../src/base/time.ts";
import { checkFields, checkId, checkLimit, checkWeight } from "../src/input/checks.ts";
import type { Core } from "./core.ts";

interface TableExports {
  tableCreate(halfLifeMs: number): number;
  tableFree(table: number): void;
  tableSize(table: number): number;
  tableAddMany(
    table: number,
    ids: number,
    count: number,
    text: number,
    textBytes: number,
    weights: number,
    weight: number,
    times: number,
    timeMs: number,
  ): number;
  tableScoreMany(
    table: number,
    ids: number,
    count: number,
    text: number,
    textBytes: number,
    atMs: number,
    out: number,
  ): number;
  tableRemove(table: number, id: number, text: number): number;
  tableTop(table: number, atMs: number, limit: number, out: number): number;
}

type Id = string | number;

/** Milliseconds on any one clock, a `Date`, or RFC 3339. */
export type TableTime = number | Date | string;

/** What an event has besides its ID. */
export interface TableEvent {
  /** Default: 1. */
  weight?: number | undefined;
  /** Default: now. */
  time?: TableTime | undefined;
}

/** What many events have besides their IDs: one value for all of them, or one for each. */
export interface TableEvents {
  weight?: number | ArrayLike<number> | undefined;
  time?: TableTime | ArrayLike<number> | undefined;
}

/** Where a batch lies in the core's memory. */
interface Batch {
  ids: number;
  /** Room for the columns that were asked for, one after another. */
  columns: number;
  text: number;
  textBytes: number;
}

const EVENT_FIELDS = ["weight", "time"];
const TOP_FIELDS = ["limit", "at"];
const ENTRY = { bytes: 16, text: 8, length: 12 };
/** Beyond it, a time in microseconds is not exact. */
const LATEST_MS = 9e12;
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

const isList = (value: unknown): value is ArrayLike<number> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);

const isPlainNumber = (id: unknown): id is number => Number.isSafeInteger(id) && (id as number) >= 0;

function checkMs(field: string, value: unknown = Date.now()): number {
  if (typeof value !== "number") return checkTime(field, value);
  if (Math.abs(value) < LATEST_MS) return value;
  throw invalid(field, `expected milliseconds from -9e12 to 9e12, got ${value}`);
}

function checkColumn(field: string, values: ArrayLike<number>, count: number, check: typeof checkWeight): void {
  if (values.length !== count) throw invalid(field, `has ${values.length} values for ${count} IDs; give one for each`);
  for (let index = 0; index < count; index++) {
    const value: unknown = values[index];
    if (typeof value !== "number") throw invalid(`${field}[${index}]`, `expected a number, got ${show(value)}`);
    try {
      check(field, value);
    } catch {
      // Only a refusal pays for building the field's name.
      check(`${field}[${index}]`, value);
    }
  }
}

/**
 * Scores that halve over time, in memory alone. An ID is a string or an integer; `42` and `"42"` are one.
 * Its memory is not collected while its core lives: call `free`, or declare it with `using`.
 */
export class DecayTable implements Disposable {
  readonly #core: Core;
  readonly #wasm: TableExports;
  #pointer: number;

  constructor(core: Core, halfLife: string | number) {
    this.#core = core;
    this.#wasm = core.exports as unknown as TableExports;
    const halfLifeMs = typeof halfLife === "string" ? parseDuration(halfLife) : halfLife;
    this.#pointer = typeof halfLifeMs === "number" ? this.#wasm.tableCreate(halfLifeMs) : 0;
    if (this.#pointer !== 0) return;
    throw invalid("halfLife", `expected a second or more, as milliseconds or such as "24h", got ${show(halfLife)}`);
  }

  /** How many IDs it holds. */
  get size(): number {
    return this.#wasm.tableSize(this.#table);
  }

  /** Adds an event. Events may come in any order of time. */
  add(id: Id, event: TableEvent = {}): void {
    checkFields("", event, EVENT_FIELDS);
    const [weight, timeMs] = [checkWeight("weight", event.weight), checkMs("time", event.time)];
    const { ids, text, textBytes } = this.#writeIds([id], 0, "id");
    this.#wasm.tableAddMany(this.#table, ids, 1, text, textBytes, 0, weight, 0, timeMs);
  }

  /** Adds an event for each ID, all or none. */
  addMany(ids: ArrayLike<Id>, events: TableEvents = {}): void {
    checkFields("", events, EVENT_FIELDS);
    const batch = this.#writeIds(ids, 2);
    const { length } = ids;
    const column = (field: "weight" | "time", number: number, check: typeof checkWeight): [number, number] => {
      const values = events[field];
      if (!isList(values)) return [0, check(field, values)];
      checkColumn(field, values, length, check);
      const start = batch.columns + 8 * length * number;
      this.#core.doubles.set(values, start / 8);
      return [start, 0];
    };
    const [weights, times] = [column("weight", 0, checkWeight), column("time", 1, checkMs)];
    this.#wasm.tableAddMany(this.#table, batch.ids, length, batch.text, batch.textBytes, ...weights, ...times);
  }

  /** The sum of `weight * 2^(-(at - time) / halfLife)` over an ID's events; 0 if it has none. `at` defaults to now. */
  score(id: Id, at?: TableTime): number {
    const start = this.#score(this.#writeIds([id], 0, "id"), 1, at);
    return this.#core.doubles[start] as number;
  }

  /** The score of each ID. */
  scoreMany(ids: ArrayLike<Id>, at?: TableTime): Float64Array {
    const start = this.#score(this.#writeIds(ids, 0), ids.length, at);
    return this.#core.doubles.slice(start, start + ids.length);
  }

  /** The highest scores, 10 by default, with ties by ID in byte order. It looks at every ID. */
  top(query: { limit?: number | undefined; at?: TableTime | undefined } = {}): { entity: string; value: number }[] {
    checkFields("", query, TOP_FIELDS);
    const { limit: asked = 10 } = query;
    const limit = Math.min(checkLimit("limit", asked, Number.MAX_SAFE_INTEGER), this.size);
    const out = this.#core.scratch(limit * ENTRY.bytes);
    const length = this.#wasm.tableTop(this.#table, checkMs("at", query.at), limit, out);
    const { bytes, view } = this.#core;
    return Array.from({ length }, (_, index) => {
      const entry = out + index * ENTRY.bytes;
      const text = view.getUint32(entry + ENTRY.text, true);
      const entity = decoder.decode(bytes.subarray(text, text + view.getUint32(entry + ENTRY.length, true)));
      return { entity, value: view.getFloat64(entry, true) };
    });
  }

  /** Forgets an ID, and says whether the table held it. */
  remove(id: Id): boolean {
    const { ids, text } = this.#writeIds([id], 0, "id");
    return this.#wasm.tableRemove(this.#table, this.#core.doubles[ids / 8] as number, text) !== 0;
  }

  /** Gives the table's memory back to its core. */
  free(): void {
    if (this.#pointer !== 0) this.#wasm.tableFree(this.#pointer);
    this.#pointer = 0;
  }

  [Symbol.dispose](): void {
    this.free();
  }

  get #table(): number {
    if (this.#pointer === 0) throw new EbbdbError("closed", "the table has been freed; make another");
    return this.#pointer;
  }

  /** Gives the index of the first score among the core's doubles. */
  #score({ ids, text, textBytes }: Batch, count: number, at: unknown): number {
    this.#wasm.tableScoreMany(this.#table, ids, count, text, textBytes, checkMs("at", at), ids);
    return ids / 8;
  }

  #writeIds(given: ArrayLike<Id>, columnCount: number, field?: string): Batch {
    if (!isList(given)) throw invalid("ids", `expected an array or a typed array of IDs, got ${show(given)}`);
    const count = given.length;
    const texts: string[] = [];
    let room = 0;
    for (let index = 0; index < count; index++) {
      if (isPlainNumber(given[index])) continue;
      const id = checkId(field ?? `ids[${index}]`, given[index]);
      texts.push(id);
      room += 3 * id.length;
    }
    const ids = this.#core.scratch(8 * count * (1 + columnCount) + room);
    const text = ids + 8 * count * (1 + columnCount);
    const { bytes, doubles } = this.#core;
    let textBytes = 0;
    if (texts.length === 0) doubles.set(given, ids / 8);
    for (let index = 0, next = 0; texts.length > 0 && index < count; index++) {
      let id = given[index];
      if (!isPlainNumber(id)) {
        const { written } = encoder.encodeInto(texts[next++] as string, bytes.subarray(text + textBytes, text + room));
        textBytes += written;
        id = -written;
      }
      doubles[ids / 8 + index] = id;
    }
    return { ids, columns: ids + 8 * count, text, textBytes };
  }
}
