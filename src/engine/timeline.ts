// A jump is a gap of days between two records: either the database was not running, or the clock has gone wrong.
// It stays open until it is confirmed, by lasting a week, or corrected, by the clock going back. See docs/clock.md.

import { decodeJson, encodeJson, utf8 } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import { DAY_MS } from "../base/time.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Store } from "../store/store.ts";
import type { Saved } from "./checkpoint-record.ts";
import { STATE } from "./checkpoint-record.ts";

/** An open jump. */
export interface Jump {
  /** The seqno of the record that opened it. */
  id: number;
  /** The first record after the gap. It is below `id` if this jump is what remains of a partly corrected one. */
  firstSeqno: number;
  fromMs: number;
  toMs: number;
  /** How long the new time has lasted. */
  lastedMs: number;
}

/** A corrected jump. The records from `firstSeqno` up to `endSeqno` were dated `shiftMs` too late. */
export interface Correction extends Pick<Jump, "id" | "firstSeqno" | "fromMs"> {
  /** The record that made the correction, and the time that the correction set the clock back to. */
  endSeqno: number;
  endMs: number;
  /** Whole days, so that every minute, hour and day of history moves as one piece. */
  shiftMs: number;
}

interface State {
  /** The last record that changed `jumps` or `corrections`. */
  changedSeqno: number;
  /** The time of the newest record; 0 before the first. */
  latestMs: number;
  steadyOffsetMs: number;
  jumps: Jump[];
  corrections: Correction[];
}

const SHORTEST_JUMP_MS = 2 * DAY_MS;
/** A jump is confirmed once the new time has lasted this long. */
export const CONFIRM_MS: number = 7 * DAY_MS;
const LONGEST_DUPLICATE_WINDOW_MS = 30 * DAY_MS;
/** Corrections are kept for ever, in a row that every checkpoint writes, so their number is bounded. */
const MAX_CORRECTIONS = 1000;
const KEY = utf8("clock");

const lengthOf = (jumps: readonly Jump[]): number => jumps.reduce((sum, jump) => sum + jump.toMs - jump.fromMs, 0);

/** The clock's jumps and corrections, as a function of the records' stamps. */
export class Timeline {
  readonly types: readonly RecordType[] = Object.values(RecordType);
  readonly #state: State;

  /** `checkpointMs` stands in for the newest record's time in a store of format version 1. */
  constructor(store: Store, checkpointMs: number) {
    const saved = store.get(STATE, KEY);
    this.#state = saved
      ? decodeJson(saved)
      : { changedSeqno: 0, latestMs: checkpointMs, steadyOffsetMs: 0, jumps: [], corrections: [] };
  }

  /** The open jumps, oldest first. */
  get jumps(): readonly Jump[] {
    return this.#state.jumps;
  }

  /** Oldest first. */
  get corrections(): readonly Correction[] {
    return this.#state.corrections;
  }

  /** Changes whenever `jumps` or `corrections` do. */
  get changedSeqno(): number {
    return this.#state.changedSeqno;
  }

  get latestMs(): number {
    return this.#state.latestMs;
  }

  /** Converts a time in microseconds to steady time, which no correction sets back. Duplicate windows use it. */
  steadyTime(micros: number): number {
    const { latestMs, steadyOffsetMs } = this.#state;
    // The offset is wrong for a time from before a jump, such as that of a write that was queued across it.
    const isStale = micros <= (latestMs - LIMITS.clockStepBackMs) * 1000;
    return (isStale ? latestMs * 1000 : micros) + steadyOffsetMs * 1000;
  }

  /** Whether a record written at this time would correct a jump. */
  isCorrection(nowMs: number): boolean {
    return this.#state.jumps.length > 0 && this.#wrongJumps(nowMs).length > 0;
  }

  /** Whether a record written at this time would correct a jump or confirm one. */
  endsJump(nowMs: number): boolean {
    const { jumps, latestMs } = this.#state;
    if (jumps[0] === undefined) return false;
    return jumps[0].lastedMs + Math.min(nowMs - latestMs, SHORTEST_JUMP_MS) >= CONFIRM_MS || this.isCorrection(nowMs);
  }

  /** When a record was really written, given the time on its stamp. */
  correctedMs(seqno: number, stampMs: number): number {
    let timeMs = stampMs;
    for (const { firstSeqno, endSeqno, shiftMs, fromMs, endMs } of this.#state.corrections) {
      if (seqno >= firstSeqno && seqno < endSeqno) timeMs = Math.min(Math.max(timeMs - shiftMs, fromMs), endMs);
    }
    return timeMs;
  }

  /** Applying the newest record twice is harmless, since its stamp is then no later than `latestMs`. */
  apply({ seqno, stamp: { physicalMs } }: LogRecord): void {
    const state = this.#state;
    if (state.latestMs === 0) state.latestMs = physicalMs;
    else if (physicalMs > state.latestMs) this.#advance(seqno, physicalMs);
    else if (this.isCorrection(physicalMs)) this.#correct(seqno, physicalMs);
  }

  *save(): Generator<void, Saved> {
    return { writes: [{ op: "put", namespace: STATE, key: KEY, value: encodeJson(this.#state) }], commit() {} };
  }

  #advance(seqno: number, toMs: number): void {
    const state = this.#state;
    const [fromMs, gapMs] = [state.latestMs, toMs - state.latestMs];
    const isJump = gapMs >= SHORTEST_JUMP_MS;
    state.latestMs = toMs;
    if (!isJump && state.jumps.length === 0) return;
    // A later jump may be an error too, so it counts for only two days. At zero, a weekly job would confirm nothing.
    for (const jump of state.jumps) jump.lastedMs += Math.min(gapMs, SHORTEST_JUMP_MS);
    const open = state.jumps.filter((jump) => jump.lastedMs < CONFIRM_MS);
    if (!isJump && open.length === state.jumps.length) return;
    if (isJump) open.push({ id: seqno, firstSeqno: seqno, fromMs, toMs, lastedMs: 0 });
    // Steady time advances by at most the longest duplicate window, or a flapping clock would drive it out of range.
    state.steadyOffsetMs -= Math.max(0, gapMs - LONGEST_DUPLICATE_WINDOW_MS);
    state.jumps = open;
    state.changedSeqno = seqno;
  }

  /**
   * The jumps that a step back to `nowMs` shows to be errors, oldest first: those whose lengths add up nearest to it.
   * The others were real pauses. A step that is short, or longer than the jumps, is more likely an error of its own.
   */
  #wrongJumps(nowMs: number): Jump[] {
    const { latestMs, jumps, corrections } = this.#state;
    const stepMs = latestMs - nowMs;
    if (stepMs < LIMITS.clockStepBackMs || corrections.length >= MAX_CORRECTIONS) return [];
    // Every subset of the open jumps, those that reach least far back first. At most four jumps are open.
    const choices: Jump[][] = [[]];
    for (const jump of jumps.toReversed()) choices.push(...choices.map((later) => [jump, ...later]));
    const fits = (lengthMs: number): boolean =>
      stepMs >= Math.min(lengthMs / 2, SHORTEST_JUMP_MS) && stepMs <= 1.1 * lengthMs + DAY_MS;
    const missedDays = (choice: Jump[]): number => Math.round(Math.abs(lengthOf(choice) - stepMs) / DAY_MS);
    const fitting = choices.filter((choice) => choice.length > 0 && fits(lengthOf(choice)));
    return fitting.sort((left, right) => missedDays(left) - missedDays(right))[0] ?? [];
  }

  #correct(endSeqno: number, nowMs: number): void {
    const state = this.#state;
    const wrong = this.#wrongJumps(nowMs);
    const oldest = wrong[0] as Jump;
    const stepMs = state.latestMs - nowMs;
    // Each later jump goes back by its own length, and the oldest by the rest of the step.
    let daysLeft = Math.ceil((stepMs - LIMITS.clockSkewMs) / DAY_MS);
    for (const jump of wrong.toReversed()) {
      const days = jump === oldest ? Math.max(daysLeft, 1) : Math.round(lengthOf([jump]) / DAY_MS);
      daysLeft = Math.max(daysLeft - days, 0);
      const { id, firstSeqno, fromMs } = jump;
      state.corrections.push({
        id,
        firstSeqno,
        fromMs,
        endSeqno,
        endMs: nowMs + daysLeft * DAY_MS,
        shiftMs: days * DAY_MS,
      });
    }
    // If the clock is still days ahead of where it was, the remainder stays open as a new jump.
    const leftMs = lengthOf(state.jumps.splice(state.jumps.indexOf(oldest))) - stepMs;
    if (leftMs >= SHORTEST_JUMP_MS)
      state.jumps.push({ ...oldest, id: endSeqno, toMs: oldest.fromMs + leftMs, lastedMs: 0 });
    state.steadyOffsetMs += stepMs;
    state.latestMs = nowMs;
    state.changedSeqno = endSeqno;
  }
}
