// The oracle for signals: it keeps every event, and works each answer out from the definitions.

import { expect } from "bun:test";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const UNITS = { s: 1000, m: MINUTE, h: HOUR, d: DAY };
const WINDOWS = { "1h": [MINUTE, 60], "24h": [HOUR, 24], "7d": [HOUR, 168], "30d": [DAY, 30] };
const lengthOf = (text) => Number(text.slice(0, -1)) * UNITS[text.at(-1)];
const byBytes = (left, right) => Buffer.compare(Buffer.from(left), Buffer.from(right));
const iso = (time) => new Date(time).toISOString();

/** Every window measure of a signal, and a score for each half-life. */
export function measuresOf(signal, halfLives = ["1h", "24h", "7d"]) {
  const windows = Object.keys(WINDOWS).flatMap((span) => [`count.${span}`, `sum.${span}`, `velocity.${span}`]);
  const scores = halfLives.map((halfLife) => `score.${halfLife}`);
  return [...scores, ...windows, "count.all", "sum.all"].map((measure) => `${signal}.${measure}`);
}

export class Model {
  events = [];
  #expiries = new Map();
  #newest = new Map();
  #now = 0;
  /** Those of deleted entities too. */
  #everyEvent = [];
  /** The time of the last write, the jumps that have not lasted a week, and how far the clock has been set back. */
  #written;
  #jumps = [];
  #setBack = 0;

  /** `settings` takes the database's duplicateWindowMs and retention settings. */
  constructor(settings = {}) {
    this.settings = {
      duplicateWindowMs: 5 * MINUTE,
      rawEventDays: 7,
      hourlyRollupDays: 30,
      archive: true,
      ...settings,
    };
  }

  /** Takes the time of a write of any sort, and does what docs/clock.md says. Says whether it corrected a jump. */
  writeAt(now) {
    const step = now - (this.#written ?? now);
    if (step < 0) return this.#correct(now, -step);
    for (const jump of this.#jumps) jump.lasted += Math.min(step, 2 * DAY);
    this.#jumps = this.#jumps.filter(({ lasted }) => lasted < 7 * DAY);
    if (step >= 2 * DAY) this.#open({ from: now - step, step, held: new Map(this.#newest) }, this.#everyEvent, []);
    this.#written = now;
    return false;
  }

  /** Its boundary is a midnight between the two lists of events, and as near to the jump's middle as that allows. */
  #open(jump, earlier, later) {
    const before = earlier.reduce((most, { time }) => Math.max(most, time), -Infinity);
    const after = later.reduce((least, { time }) => Math.min(least, time), Infinity);
    const boundary = Math.floor(Math.min(Math.max(jump.from + jump.step / 2, before + DAY), after) / DAY) * DAY;
    this.#jumps.push({ ...jump, lasted: 0, boundary: boundary > before ? boundary : Infinity });
  }

  #correct(now, back) {
    const lengthOf = (jumps) => jumps.reduce((sum, { step }) => sum + step, 0);
    let [wrong, leastMiss] = [[], Infinity];
    for (let bits = 1; bits < 2 ** this.#jumps.length; bits++) {
      const chosen = this.#jumps.toReversed().filter((_, index) => bits & (1 << index));
      const length = lengthOf(chosen);
      const fits = back >= Math.max(DAY, Math.min(length / 2, 2 * DAY)) && back <= 1.1 * length + DAY;
      const miss = Math.round(Math.abs(length - back) / DAY);
      if (fits && miss < leastMiss) [wrong, leastMiss] = [chosen, miss];
    }
    if (wrong.length === 0) return false;
    const step = lengthOf(this.#jumps.slice(this.#jumps.indexOf(wrong.at(-1)))) - back;
    let days = Math.ceil((back - 5 * MINUTE) / DAY);
    for (const jump of wrong) {
      const isOldest = jump === wrong.at(-1);
      const own = isOldest ? Math.max(days, 1) : Math.round(jump.step / DAY);
      days -= own;
      this.#jumps.splice(this.#jumps.indexOf(jump));
      const [moved, kept] = [true, false].map((is) =>
        this.#everyEvent.filter(({ time }) => time >= jump.boundary === is),
      );
      for (const event of moved) event.time -= own * DAY;
      for (const open of this.#jumps) if (moved.some(({ time }) => time < open.boundary)) open.boundary = Infinity;
      const later = jump.boundary === Infinity ? [{ time: -Infinity }] : moved;
      if (isOldest && step >= 2 * DAY) this.#open({ ...jump, step }, kept, later);
    }
    this.#newest.clear();
    for (const { signal, time } of this.#everyEvent) this.#newest.set(signal, Math.max(this.newest(signal), time));
    this.#written = now;
    this.#setBack += back;
    return true;
  }

  /** Takes a request that arrived at `now`, and gives what its answer should count. */
  record(events, now, { imported = false } = {}) {
    this.#now = Math.max(this.#now, (this.#written - now >= DAY ? this.#written : now) + this.#setBack);
    let accepted = 0;
    for (const sent of events) {
      const { signal, kind = "item", weight = 1 } = sent;
      const [entity, user, id] = [sent.entity, sent.user, sent.id].map((one) =>
        one === undefined ? one : String(one),
      );
      const sentTime = sent.time === undefined ? undefined : new Date(sent.time).getTime();
      const hasIdentity = id !== undefined || (user !== undefined && sentTime !== undefined);
      if (hasIdentity && !imported) {
        const identity = JSON.stringify([kind, entity, signal, id ?? [user, sentTime, weight]]);
        if (this.#expiries.get(identity) > this.#now) continue;
        this.#expiries.set(identity, this.#now + this.settings.duplicateWindowMs);
      }
      const time = Math.min(sentTime ?? now, now);
      this.events.push({ kind, entity, signal, time, weight, user, id });
      this.#everyEvent.push(this.events.at(-1));
      this.#newest.set(signal, Math.max(this.newest(signal), time));
      accepted++;
    }
    return { accepted, duplicates: events.length - accepted };
  }

  delete(kind, entity) {
    this.events = this.events.filter((event) => event.kind !== kind || event.entity !== String(entity));
  }

  newest(signal) {
    return this.#newest.get(signal) ?? Number.NEGATIVE_INFINITY;
  }

  /**
   * Each entity that belongs in the list, with its value, the sum of its terms' magnitudes, and both again in a form
   * that does not underflow: as `scaled` and `scaledMagnitude` times 2^`exponent`. A score lacks the `dropped` events.
   */
  values(kind, measure, at, dropped = new Set()) {
    const [signal, type, span] = measure.split(".");
    const [bucket, buckets] = (type !== "score" && WINDOWS[span]) || [];
    const start = bucket ? (Math.floor(at / bucket) - buckets + 1) * bucket : Number.NEGATIVE_INFINITY;
    const events = this.events.filter((event) => event.kind === kind && event.signal === signal && event.time >= start);
    const values = new Map();
    for (const [entity, own] of Map.groupBy(events, (event) => event.entity)) {
      let [terms, exponent] = [own.map(({ weight }) => weight), 0];
      if (type === "count") terms = own.map(() => 1);
      if (type === "velocity") terms = [own.length / (lengthOf(span) / HOUR)];
      if (type === "score") {
        const weighty = own.filter((event) => event.weight !== 0 && !dropped.has(event));
        const newest = weighty.reduce((most, { time }) => Math.max(most, time), weighty[0]?.time ?? at);
        terms = weighty.map(({ weight, time }) => weight * 2 ** ((time - newest) / lengthOf(span)));
        exponent = (newest - at) / lengthOf(span);
      }
      const scaled = terms.reduce((sum, term) => sum + term, 0);
      const scaledMagnitude = terms.reduce((sum, term) => sum + Math.abs(term), 0);
      const [value, magnitude] = [scaled * 2 ** exponent, scaledMagnitude * 2 ** exponent];
      values.set(entity, { value, magnitude, scaled, scaledMagnitude, exponent });
    }
    return values;
  }

  /** From when a signal's raw events are kept. */
  eventsFrom(signal) {
    const { archive, archiveDays, rawEventDays } = this.settings;
    return this.#daysBefore(signal, archive ? Math.max(rawEventDays, archiveDays ?? Infinity) : rawEventDays);
  }

  /** An entity's raw events as the database gives them; with no entity, everyone's. */
  rawEvents(kind, entity) {
    return this.#eventsOf(kind, entity)
      .filter((event) => event.time >= this.eventsFrom(event.signal))
      .map(({ user, id, ...event }) => ({ ...event, time: iso(event.time), ...(user && { user }), ...(id && { id }) }));
  }

  /** An entity's history as the database gives it. */
  history(kind, entity, grain) {
    const { hourlyRollupDays, dailyRollupDays = Infinity } = this.settings;
    const length = grain === "hour" ? HOUR : DAY;
    const keptFrom = (signal) =>
      grain === "hour"
        ? Math.min(this.#daysBefore(signal, hourlyRollupDays), this.eventsFrom(signal))
        : this.#daysBefore(signal, Math.max(hourlyRollupDays, dailyRollupDays));
    const kept = this.#eventsOf(kind, entity).filter((event) => event.time >= keptFrom(event.signal));
    const groups = Map.groupBy(kept, (event) => `${iso(Math.floor(event.time / length) * length)} ${event.signal}`);
    return [...groups.keys()].sort().map((key) => {
      const [time, signal] = key.split(" ");
      const own = groups.get(key);
      return { signal, time, count: own.length, sum: own.reduce((sum, event) => sum + event.weight, 0) };
    });
  }

  #eventsOf(kind, entity) {
    const isOwn = (event) => entity === undefined || (event.kind === kind && event.entity === String(entity));
    return this.events.filter(isOwn).sort((left, right) => left.time - right.time);
  }

  #daysBefore(signal, days) {
    const newest = (this.#jumps[0]?.held ?? this.#newest).get(signal) ?? Number.NEGATIVE_INFINITY;
    return (Math.floor(newest / DAY) - days) * DAY;
  }
}

const UNSEEN = { value: 0, magnitude: 0, scaled: 0, scaledMagnitude: 0, exponent: Number.NEGATIVE_INFINITY };

/** Above 0 if the left must come after the right, and 0 if rounding could put them either way. */
function compare([leftId, left], [rightId, right]) {
  const isZero = (side) => side.scaledMagnitude === 0;
  const exponent = Math.max(...[left, right].filter((side) => !isZero(side)).map((side) => side.exponent));
  const common = (side, field) => (isZero(side) ? 0 : side[field] * 2 ** (side.exponent - exponent));
  const gap = common(right, "scaled") - common(left, "scaled");
  const isExact = (side) => side.scaled === side.scaledMagnitude && Number.isInteger(side.scaled);
  if (gap === 0 && isExact(left) && isExact(right)) return byBytes(leftId, rightId);
  return Math.abs(gap) > 1e-9 * (common(left, "scaledMagnitude") + common(right, "scaledMagnitude")) ? gap : 0;
}

/**
 * Checks that `results` are the first `limit` of `values`, from `Model.values`, in order and with the right values.
 * With `candidates` they are chosen among those, seen or not.
 */
export function expectRanked(results, values, { limit = Infinity, candidates, label = "" } = {}) {
  const pool = new Map(
    [...new Set(candidates?.map(String) ?? values.keys())].map((id) => [id, values.get(id) ?? UNSEEN]),
  );
  const faults = [];
  let previous;
  if (results.length !== Math.min(limit, pool.size)) faults.push(`${results.length} of ${pool.size} results`);
  for (const { entity, value } of results) {
    const expected = pool.get(entity);
    if (!pool.delete(entity)) faults.push(`${entity} is repeated or does not belong`);
    else if (!(Math.abs(value - expected.value) <= 1e-9 * expected.magnitude + 1e-300)) {
      faults.push(`${entity} has ${value}, not ${expected.value}`);
    }
    if (expected && previous && compare(previous, [entity, expected]) > 0) faults.push(`${entity} is out of order`);
    if (expected) previous = [entity, expected];
  }
  for (const left of pool) if (previous && compare(previous, left) > 0) faults.push(`${left[0]} is left out`);
  expect(faults.slice(0, 5), label).toEqual([]);
}

/** Every item of a paged answer. `read` takes a cursor. */
export async function allPages(read, field) {
  const items = [];
  for (let cursor; cursor !== null; ) {
    const page = await read(cursor);
    items.push(...page[field]);
    cursor = page.next;
  }
  return items;
}
