// Applies the body of an events record, whose layout is in src/signals/event-body.ts. Everything that can fail or need
// a block comes first and changes nothing: readEvents, findDuplicates, findSlots and loadBatch. Then applyEvents.

import { decodeEntityKey, encodeEntityKey, KEY_BUFFER_BYTES, NUMERIC_KEY_BYTES, writeNumericKey } from "../keys";
import { blake3 } from "../log/blake3";
import { Bytes, copyShort } from "../memory";
import { Entry } from "../runs/entry";
import { SLACK_BYTES } from "../runs/layout";
import { HAS_ID, HAS_USER, HAS_WEIGHT } from "../runs/rollup";
import { writeVarint } from "../runs/varint";
import { DONE, MALFORMED, setResult } from "../status";
import { beginBatch, findHot, itemAt, probes, textLengthOf } from "./batch";
import { addEvent, afterChanges } from "./changes";
import { IDENTITY_BYTES, identityRuns, isRemembered, remember } from "./duplicates";
import { Series } from "./series";
import { NO_LANDMARK } from "./slot";

/** The events of one signal and kind. The host gives the first two fields, and reads the rest afterwards. */
@unmanaged
class Group {
  /** A hash of the signal's and the kind's names. */
  nameLow: u64 = 0;
  nameHigh: u64 = 0;
  series: Series | null = null;
  accepted: u32 = 0;
  oldest: f64 = 0;
  newest: f64 = 0;
}

/** What a record says of one event, besides its entity. */
@unmanaged
class Event {
  identityLow: u64 = 0;
  identityHigh: u64 = 0;
  /** NaN if not given. */
  time: f64 = 0;
  weight: f64 = 0;
  user: f64 = 0;
  id: f64 = 0;
  userText: usize = 0;
  idText: usize = 0;
  group: Group | null = null;
  hasIdentity: bool = false;
  isDuplicate: bool = false;

  /** Its time, if it arrives at `now`. */
  @inline
  timeAt(now: f64): f64 {
    return select<f64>(this.time, now, this.time < now);
  }
}

const GROUP_BYTES: usize = 40;
const EVENT_BYTES: usize = 64;
const TIME_COLUMN: u32 = 1;
const WEIGHT_COLUMN: u32 = 2;
const USER_COLUMN: u32 = 4;
const ID_COLUMN: u32 = 8;
const GROUP_COLUMN: u32 = 16;
const MAX_WEIGHT: f64 = 1e12;
const IDENTIFIED = memory.data(64 + 2 * KEY_BUFFER_BYTES, 16);
const DIGEST = memory.data(32, 16);
const DIGITS = memory.data(32, 16);

let space: Bytes | null = null;
let events: usize = 0;
let eventCount: u32 = 0;
let duplicatesAt: f64 = 0;

function eventAt(index: u32): Event {
  return changetype<Event>(events + index * EVENT_BYTES);
}

/** The address of a column if the record has it, else 0. Columns come in the order of their bits. */
function columnOf(columns: usize, count: u32, present: u32, column: u32): usize {
  return present & column ? columns + (1 + popcnt(present & (column - 1))) * count * 8 : 0;
}

// @inline
function optionalTextLength(id: f64): i32 {
  return isNaN(id) ? 0 : textLengthOf(id);
}

/** Reads a record's columns, which the host has checked to be inside the body. MALFORMED if a value is out of range. */
export function readEvents(
  columns: usize,
  count: u32,
  present: u32,
  text: usize,
  textBytes: u32,
  groups: usize,
  groupCount: u32,
): i32 {
  if (!space) space = new Bytes();
  events = (space as Bytes).reserve(count * EVENT_BYTES + SLACK_BYTES);
  eventCount = count;
  beginBatch(count, textBytes);
  const times = columnOf(columns, count, present, TIME_COLUMN);
  const weights = columnOf(columns, count, present, WEIGHT_COLUMN);
  const users = columnOf(columns, count, present, USER_COLUMN);
  const ids = columnOf(columns, count, present, ID_COLUMN);
  const groupNumbers = columnOf(columns, count, present, GROUP_COLUMN);
  let offset: u32 = 0;
  for (let index: u32 = 0; index < count; index++) {
    const event = eventAt(index);
    const entity = load<f64>(columns + index * 8);
    const groupNumber: u32 = groupNumbers ? load<u16>(groupNumbers + index * 2) : 0;
    event.time = times ? load<f64>(times + index * 8) : NaN;
    event.weight = weights ? load<f64>(weights + index * 8) : 1;
    event.user = users ? load<f64>(users + index * 8) : NaN;
    event.id = ids ? load<f64>(ids + index * 8) : NaN;
    event.hasIdentity = false;
    event.isDuplicate = false;
    const entityLength = textLengthOf(entity);
    const userLength = optionalTextLength(event.user);
    const idLength = optionalTextLength(event.id);
    if ((entityLength | userLength | idLength) < 0 || groupNumber >= groupCount) return MALFORMED;
    if (abs<f64>(event.time) >= -NO_LANDMARK || !(abs<f64>(event.weight) <= MAX_WEIGHT)) return MALFORMED;
    const entityText = text + offset;
    event.userText = entityText + entityLength;
    event.idText = event.userText + userLength;
    offset += entityLength + userLength + idLength;
    if (offset > textBytes) return MALFORMED;
    const group = changetype<Group>(groups + groupNumber * GROUP_BYTES);
    event.group = group;
    if (entityLength > 0) itemAt(index).setText(group.series, entityText, entityLength);
    else itemAt(index).setNumber(group.series, <u64>(<i64>entity));
  }
  return offset === textBytes ? DONE : MALFORMED;
}

function writeIdKey(id: f64, text: usize, key: usize): usize {
  return key + (id < 0 ? encodeEntityKey(text, <u32>-id, key) : writeNumericKey(<u64>id, key));
}

/** Hashes [names:16][entity's key][0], then [1][id's key] or [2][time][weight][user's key]. */
function identify(index: u32): void {
  const event = eventAt(index);
  const item = itemAt(index);
  v128.store(IDENTIFIED, v128.load(changetype<usize>(event.group)));
  let end = IDENTIFIED + 16;
  copyShort(end, item.key, item.keyLength);
  end += item.keyLength;
  if (isNaN(event.id)) {
    store<u16>(end, 0x0200);
    store<f64>(end, event.time + 0, 2);
    store<f64>(end, event.weight + 0, 10);
    end = writeIdKey(event.user, event.userText, end + 18);
  } else {
    store<u16>(end, 0x0100);
    end = writeIdKey(event.id, event.idText, end + 2);
  }
  blake3(IDENTIFIED, <u32>(end - IDENTIFIED), DIGEST);
  v128.store(changetype<usize>(event), v128.load(DIGEST));
  event.hasIdentity = true;
}

/** Starts to look for the events that repeat one which has not expired by `now`. Gives how many have an identity. */
export function identifyEvents(now: f64): u32 {
  let identified: u32 = 0;
  duplicatesAt = now;
  for (let index: u32 = 0; index < eventCount; index++) {
    const event = eventAt(index);
    if (isNaN(event.id) && (isNaN(event.user) || isNaN(event.time))) continue;
    const identity = changetype<usize>(event);
    identify(index);
    identified++;
    event.isDuplicate = isRemembered(identity, now);
    if (!event.isDuplicate) probes().add(identityRuns(), identity, IDENTITY_BYTES, identity);
  }
  return identified;
}

function markDuplicate(event: usize, entry: Entry): bool {
  changetype<Event>(event).isDuplicate = <f64>entry.time > duplicatesAt;
  return true;
}

export function findDuplicates(): i32 {
  return probes().find(markDuplicate);
}

/** Writes the first 32 bits of each identity, and gives how many of the events are duplicates. */
export function readIdentities(out: usize): u32 {
  let duplicates: u32 = 0;
  for (let index: u32 = 0; index < eventCount; index++) {
    const event = eventAt(index);
    if (!event.hasIdentity) continue;
    store<u32>(out, <u32>event.identityLow);
    out += 4;
    duplicates += <u32>event.isDuplicate;
  }
  return duplicates;
}

/** Writes a bit for each event, lowest first, set if it is a duplicate. */
export function readDuplicates(out: usize): void {
  memory.fill(out, 0, (eventCount + 7) >> 3);
  for (let index: u32 = 0; index < eventCount; index++) {
    const byte = out + (index >> 3);
    store<u8>(byte, load<u8>(byte) | ((<u32>eventAt(index).isDuplicate) << (index & 7)));
  }
}

export function findSlots(): void {
  probes().clear();
  findHot(true);
}

function writeIdText(at: usize, id: f64, text: usize): usize {
  const length =
    id < 0 ? <u32>-id : decodeEntityKey(DIGITS, writeNumericKey(<u64>id, DIGITS), DIGITS + NUMERIC_KEY_BYTES);
  const start = writeVarint(at, length);
  copyShort(start, id < 0 ? text : DIGITS + NUMERIC_KEY_BYTES, length);
  return start + length;
}

// @inline
function writeEventValue(value: usize, event: Event): usize {
  let flags: u8 = 0;
  let end = value + 1;
  if (event.weight !== 1) {
    flags |= HAS_WEIGHT;
    store<f64>(end, event.weight);
    end += 8;
  }
  if (!isNaN(event.user)) {
    flags |= HAS_USER;
    end = writeIdText(end, event.user, event.userText);
  }
  if (!isNaN(event.id)) {
    flags |= HAS_ID;
    end = writeIdText(end, event.id, event.idText);
  }
  store<u8>(value, flags);
  return flags === 0 ? value : end;
}

/** Adds the events that are not duplicates, numbering them from `firstArrival`, and gives how many. */
export function applyEvents(now: f64, expiry: f64, firstArrival: f64): u32 {
  let arrival = <i64>firstArrival;
  for (let index: u32 = 0; index < eventCount; index++) {
    const event = eventAt(index);
    if (event.hasIdentity) {
      event.isDuplicate = event.isDuplicate || isRemembered(changetype<usize>(event), duplicatesAt);
      if (event.isDuplicate) continue;
      remember(changetype<usize>(event), expiry);
    }
    const item = itemAt(index);
    const group = event.group as Group;
    const time = event.timeAt(now);
    addEvent(item, time, event.weight, arrival);
    const buffer = (item.series as Series).events;
    const value = buffer.begin(item.key, item.keyLength, <i64>time, arrival++, 2 * KEY_BUFFER_BYTES);
    buffer.end(writeEventValue(value, event));
    if (group.accepted === 0 || time < group.oldest) group.oldest = time;
    if (group.accepted++ === 0 || time > group.newest) group.newest = time;
  }
  afterChanges();
  return <u32>(arrival - <i64>firstArrival);
}

/** After `applyEvents`. Results: the time of a group's newest event before `boundary`, and its oldest from then on. */
export function splitGroup(group: usize, now: f64, boundary: f64): void {
  let newestBefore = -Infinity;
  let oldestAfter = Infinity;
  for (let index: u32 = 0; index < eventCount; index++) {
    const event = eventAt(index);
    if (event.isDuplicate || changetype<usize>(event.group) !== group) continue;
    const time = event.timeAt(now);
    if (time < boundary) newestBefore = max(newestBefore, time);
    else oldestAfter = min(oldestAfter, time);
  }
  setResult(0, newestBefore);
  setResult(1, oldestAfter);
}
