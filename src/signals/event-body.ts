// The body of an events record. Numbers are little-endian, and times are microseconds since the epoch.
//
//   [now:f64][duplicate window:f64][events:u32][parts:u32][text bytes:u32][names bytes:u32]
//   [source:32][from:f64][to:f64]       if part 32: a batch of an import
//   [entity:f64 each]                   an ID is its own number, or minus the length of its UTF-8 in the text
//   [time:f64 each]                     if part 1; NaN for now
//   [weight:f64 each]                   if part 2
//   [user:f64 each]                     if part 4; NaN for none
//   [id:f64 each]                       if part 8; NaN for none
//   [group:u16 each]                    if part 16
//   [text]                              each event's entity, user and id in turn, where they are not numbers
//   [names]                             each group as "signal kind", with commas between

import { fromHex, fromUtf8, toHex, utf8, viewOf } from "../bytes.ts";
import { EbbdbError, invalid, show } from "../errors.ts";
import { checkKind, checkWeight, suggestion } from "../input.ts";
import { LIMITS } from "../limits.ts";
import { checkTime, formatTime } from "../time.ts";
import { IdText } from "./id-text.ts";
import { signalNamed } from "./measure.ts";
import { MAX_SERIES, type Signal } from "./schema.ts";
import type { ImportBatch, SignalEvent, StoredEvent } from "./types.ts";

/** Which rows of which file a record holds. */
export type ImportRange = Omit<ImportBatch, "events">;

/** What encoding needs besides the events. */
export interface EncodingContext {
  signals: ReadonlyMap<string, Signal>;
  nowMs: number;
  /** 0 if every event counts. */
  duplicateWindowMs: number;
  range?: ImportRange | undefined;
}

/** A request's events, checked and encoded. */
export interface EncodedEvents {
  body: Uint8Array;
  /** Each pair of a signal and a kind among them. */
  groups: { signal: Signal; kind: string }[];
  /** Whether any may have an identity. */
  identified: boolean;
}

/** Where the parts of a body are. */
export interface BodyLayout {
  now: number;
  duplicateWindow: number;
  count: number;
  parts: number;
  range: ImportRange | undefined;
  columnsAt: number;
  textAt: number;
  textBytes: number;
  names: string;
}

const [TIME, WEIGHT, USER, ID, GROUP, IMPORT] = [1, 2, 4, 8, 16, 32];
const OPTIONAL_COLUMNS = [TIME, WEIGHT, USER, ID];
const HEADER_BYTES = 32;
const IMPORT_BYTES = 48;
const FIELDS = ["entity", "signal", "kind", "user", "weight", "time", "id"];
const NAMES = /^[a-z][\w-]{0,63} [a-z][\w-]{0,63}$/;
/** Epoch milliseconds from here to the present need no closer look. */
const PLAIN_TIME_FROM_MS = 1e11;

const newColumn = (): Float64Array => new Float64Array(LIMITS.requestItems);
const [entities, times, weights, users, ids] = [newColumn(), newColumn(), newColumn(), newColumn(), newColumn()];
const optionalColumns = [times, weights, users, ids];
const groupNumbers = new Uint16Array(LIMITS.requestItems);

function columnsBytes(parts: number, count: number): number {
  const wide = 1 + (parts & 1) + ((parts >> 1) & 1) + ((parts >> 2) & 1) + ((parts >> 3) & 1);
  return count * (8 * wide + (parts & GROUP ? 2 : 0));
}

function checkFields(event: object, index: number): void {
  for (const field in event) {
    if (FIELDS.includes(field)) continue;
    throw invalid(`events[${index}].${field.slice(0, 80)}`, `is not a field of an event${suggestion(field, FIELDS)}`);
  }
}

function eventTimeMs(time: unknown, index: number, nowMs: number): number {
  const timeMs = checkTime(`events[${index}].time`, time);
  if (timeMs <= nowMs + LIMITS.clockSkewMs) return timeMs;
  const problem = `${formatTime(timeMs)} is more than 5 minutes ahead of ${formatTime(nowMs)}; check the sender's clock`;
  throw invalid(`events[${index}].time`, problem);
}

function groupNumber(groups: EncodedEvents["groups"], context: EncodingContext, event: SignalEvent, index: number) {
  const { signal: name, kind = "item" } = event;
  const known = groups.findIndex((group) => group.signal.name === name && group.kind === kind);
  if (known >= 0) return known;
  if (groups.length === MAX_SERIES) throw invalid(`events[${index}].kind`, "is one kind too many", "too_large");
  const signal = context.signals.get(name) ?? signalNamed(context.signals, `events[${index}].signal`, name);
  return groups.push({ signal, kind: kind === "item" ? kind : checkKind(kind, `events[${index}].kind`) }) - 1;
}

/** Checks the events into the shared columns, and gives the parts that they need. */
function fillColumns(
  events: readonly SignalEvent[],
  context: EncodingContext,
  text: IdText,
  groups: EncodedEvents["groups"],
): number {
  const { nowMs } = context;
  let [parts, group] = [0, -1];
  let lastSignal: unknown;
  let lastKind: unknown;
  for (let index = 0; index < events.length; index++) {
    const event = events[index];
    if (typeof event !== "object" || event === null || Array.isArray(event)) {
      throw invalid(`events[${index}]`, `expected an object, got ${show(event)}`);
    }
    const { entity, signal, kind, user, weight, time, id } = event;
    // Counting is far quicker than looking at names, and a misspelt field makes the counts differ.
    let unread = 0;
    for (const _field in event) unread++;
    unread -= Number(entity !== undefined) + Number(signal !== undefined) + Number(kind !== undefined);
    unread -= Number(user !== undefined) + Number(weight !== undefined) + Number(time !== undefined);
    if (unread !== Number(id !== undefined)) checkFields(event, index);
    if (group < 0 || signal !== lastSignal || kind !== lastKind) {
      group = groupNumber(groups, context, event, index);
      lastSignal = signal;
      lastKind = kind;
    }
    groupNumbers[index] = group;
    entities[index] = text.add(entity, "events", index, ".entity");
    times[index] = users[index] = ids[index] = Number.NaN;
    weights[index] = 1;
    if (time !== undefined) {
      const isPlain = typeof time === "number" && time >= PLAIN_TIME_FROM_MS && time <= nowMs;
      times[index] = Math.round((isPlain ? time : eventTimeMs(time, index, nowMs)) * 1000);
      parts |= TIME;
    }
    if (weight !== undefined && weight !== 1) {
      const isPlain = typeof weight === "number" && Math.abs(weight) <= LIMITS.weight;
      weights[index] = isPlain ? weight : checkWeight(`events[${index}].weight`, weight);
      parts |= WEIGHT;
    }
    if (user !== undefined && user !== null) {
      users[index] = text.add(user, "events", index, ".user");
      parts |= USER;
    }
    if (id !== undefined && id !== null) {
      ids[index] = text.add(id, "events", index, ".id");
      parts |= ID;
    }
  }
  return parts | (groups.length > 1 ? GROUP : 0) | (context.range ? IMPORT : 0);
}

function copyColumn(view: DataView, at: number, column: Float64Array, count: number): number {
  if (count > 32) new Float64Array(view.buffer, at, count).set(column.subarray(0, count));
  else for (let index = 0; index < count; index++) view.setFloat64(at + 8 * index, column[index] ?? 0, true);
  return at + 8 * count;
}

/** Checks up to 10,000 events and encodes them as one body. */
export function encodeEvents(events: readonly SignalEvent[], context: EncodingContext, exact = false): EncodedEvents {
  const count = events.length;
  const text = new IdText(exact);
  const groups: EncodedEvents["groups"] = [];
  const parts = fillColumns(events, context, text, groups);
  let names = "";
  for (const { signal, kind } of groups) names += `${names && ","}${signal.name} ${kind}`;
  let at = HEADER_BYTES + (context.range ? IMPORT_BYTES : 0);
  const textAt = at + columnsBytes(parts, count);
  const namesAt = textAt + text.bytes;
  const body = new Uint8Array(new ArrayBuffer(namesAt + names.length));
  if (text.bytes > 0 && !text.writeTo(body.subarray(textAt, namesAt))) return encodeEvents(events, context, true);
  for (let index = 0; index < names.length; index++) body[namesAt + index] = names.charCodeAt(index);
  const view = new DataView(body.buffer);
  view.setFloat64(0, Math.round(context.nowMs * 1000), true);
  view.setFloat64(8, context.duplicateWindowMs * 1000, true);
  view.setUint32(16, count, true);
  view.setUint32(20, parts, true);
  view.setUint32(24, text.bytes, true);
  view.setUint32(28, names.length, true);
  if (context.range) {
    body.set(fromHex(context.range.source), HEADER_BYTES);
    view.setFloat64(HEADER_BYTES + 32, context.range.from, true);
    view.setFloat64(HEADER_BYTES + 40, context.range.to, true);
  }
  at = copyColumn(view, at, entities, count);
  for (let bit = 0; bit < optionalColumns.length; bit++) {
    if (parts & (1 << bit)) at = copyColumn(view, at, optionalColumns[bit] as Float64Array, count);
  }
  if (parts & GROUP) new Uint16Array(body.buffer, at, count).set(groupNumbers.subarray(0, count));
  return { body, groups, identified: mayBeIdentified(parts) };
}

/** Whether a body with these parts can hold an event that has an identity. */
export function mayBeIdentified(parts: number): boolean {
  return (parts & ID) !== 0 || (parts & (USER | TIME)) === (USER | TIME);
}

/** Says that a record passed its checksums and is still not what a writer makes. */
export function malformedBody(): EbbdbError {
  return new EbbdbError("corrupt", "an events record in the log is malformed; run `ebbdb verify`");
}

let lastNames = { bytes: new Uint8Array(0), text: "" };

/** Most records name the groups of the one before, and comparing costs less than decoding. */
function readNames(body: Uint8Array, at: number): string {
  const { bytes } = lastNames;
  let same = bytes.length === body.length - at;
  for (let index = 0; same && index < bytes.length; index++) same = bytes[index] === body[at + index];
  if (same) return lastNames.text;
  const text = fromUtf8(body.subarray(at));
  if (text !== "" && !text.split(",").every((group) => NAMES.test(group))) throw malformedBody();
  lastNames = { bytes: utf8(text), text };
  return text;
}

/** Finds the parts of a body, all of which are then known to lie inside it. */
export function readLayout(body: Uint8Array): BodyLayout {
  if (body.length < HEADER_BYTES) throw malformedBody();
  const view = viewOf(body);
  const [now, duplicateWindow] = [view.getFloat64(0, true), view.getFloat64(8, true)];
  const [count, parts, textBytes] = [view.getUint32(16, true), view.getUint32(20, true), view.getUint32(24, true)];
  const columnsAt = HEADER_BYTES + (parts & IMPORT ? IMPORT_BYTES : 0);
  const textAt = columnsAt + columnsBytes(parts, count);
  const isWhole = textAt + textBytes + view.getUint32(28, true) === body.length && count <= LIMITS.requestItems;
  const isTimely = Math.abs(now) < 9e15 && duplicateWindow >= 0 && duplicateWindow < 1e14;
  if (!isWhole || !isTimely || parts >= 2 * IMPORT) throw malformedBody();
  const names = readNames(body, textAt + textBytes);
  const layout: BodyLayout = {
    now,
    duplicateWindow,
    count,
    parts,
    range: undefined,
    columnsAt,
    textAt,
    textBytes,
    names,
  };
  if (parts & IMPORT) {
    const source = toHex(body.subarray(HEADER_BYTES, HEADER_BYTES + 32));
    layout.range = { source, from: view.getFloat64(columnsAt - 16, true), to: view.getFloat64(columnsAt - 8, true) };
  }
  return layout;
}

/** The events of a body, as they were sent: those that were then found to be duplicates too. */
export function decodeEvents(body: Uint8Array): StoredEvent[] {
  const { now, count, parts, columnsAt, textAt, names } = readLayout(body);
  const view = viewOf(body);
  const groups = names.split(",").map((group) => group.split(" "));
  const [timeAt, weightAt, userAt, idAt] = OPTIONAL_COLUMNS.map((part) =>
    parts & part ? columnsAt + columnsBytes(parts & (part - 1), count) : undefined,
  );
  let text = textAt;
  return Array.from({ length: count }, (_, index) => {
    const number = (at: number | undefined): number =>
      at === undefined ? Number.NaN : view.getFloat64(at + 8 * index, true);
    const idOf = (value: number): string => {
      if (!(value < 0)) return String(value);
      text -= value;
      return fromUtf8(body.subarray(text + value, text));
    };
    const group = parts & GROUP ? view.getUint16(textAt - 2 * (count - index), true) : 0;
    const [signal, kind] = groups[group] ?? [];
    const [time, user, id] = [number(timeAt), number(userAt), number(idAt)];
    if (signal === undefined || kind === undefined || time <= -9e15) throw malformedBody();
    return {
      kind,
      entity: idOf(number(columnsAt)),
      signal,
      time: formatTime((Number.isNaN(time) ? now : Math.min(time, now)) / 1000),
      weight: weightAt === undefined ? 1 : number(weightAt),
      ...(!Number.isNaN(user) && { user: idOf(user) }),
      ...(!Number.isNaN(id) && { id: idOf(id) }),
    };
  });
}
