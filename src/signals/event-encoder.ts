import { fromHex, viewOf } from "../base/bytes.ts";
import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime, formatTime } from "../base/time.ts";
import { checkFields, checkKind, checkWeight } from "../input/checks.ts";
import { columnsBytes, HEADER_BYTES, IMPORT_BYTES, type ImportRange, mayBeIdentified, Part } from "./event-body.ts";
import { IdText } from "./id-text.ts";
import { signalNamed } from "./measure.ts";
import { MAX_SERIES, type Signal } from "./schema.ts";
import type { SignalEvent } from "./types.ts";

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

const FIELDS = ["entity", "signal", "kind", "user", "weight", "time", "id"];
/** Epoch milliseconds from here to the present need no closer look. */
const PLAIN_TIME_FROM_MS = 1e11;

const newColumn = (): Float64Array => new Float64Array(LIMITS.requestItems);
const [entities, times, weights, users, ids] = [newColumn(), newColumn(), newColumn(), newColumn(), newColumn()];
const optionalColumns = [times, weights, users, ids];
const groupNumbers = new Uint16Array(LIMITS.requestItems);

/** Bodies up to this size are put together here, since a small array with a view on it is slow to make. */
const draft = new Uint8Array(1024);
const draftView = viewOf(draft);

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
    if (unread !== Number(id !== undefined)) checkFields(`events[${index}]`, event, FIELDS);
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
      parts |= Part.time;
    }
    if (weight !== undefined && weight !== 1) {
      const isPlain = typeof weight === "number" && Math.abs(weight) <= LIMITS.weight;
      weights[index] = isPlain ? weight : checkWeight(`events[${index}].weight`, weight);
      parts |= Part.weight;
    }
    if (user !== undefined && user !== null) {
      users[index] = text.add(user, "events", index, ".user");
      parts |= Part.user;
    }
    if (id !== undefined && id !== null) {
      ids[index] = text.add(id, "events", index, ".id");
      parts |= Part.id;
    }
  }
  return parts | (groups.length > 1 ? Part.group : 0) | (context.range ? Part.import : 0);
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
  const length = namesAt + names.length;
  const body = length <= draft.length ? draft : new Uint8Array(length);
  const view = body === draft ? draftView : viewOf(body);
  if (text.bytes > 0 && !text.writeTo(body.subarray(textAt, namesAt))) return encodeEvents(events, context, true);
  for (let index = 0; index < names.length; index++) body[namesAt + index] = names.charCodeAt(index);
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
  if (parts & Part.group) new Uint16Array(body.buffer, at, count).set(groupNumbers.subarray(0, count));
  return { body: body === draft ? draft.slice(0, length) : body, groups, identified: mayBeIdentified(parts) };
}
