import { decodeJson, encodeJson, utf8 } from "../bytes.ts";
import { LIMITS } from "../limits.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Store } from "../store/store.ts";
import { DAY_MS } from "../time.ts";
import { STATE } from "./checkpoint-record.ts";
import type { Projection, Saved } from "./projection.ts";

/** A gap of days between two records. Either the database was not running, or the clock has gone wrong. */
export interface Jump {
  /** The first record after the gap. */
  seqno: number;
  fromMs: number;
  toMs: number;
  /** How long the new time has lasted. */
  lastedMs: number;
  /** False once the clock has been corrected since. */
  correctable: boolean;
}

/** A jump that the clock took back. The records from `seqno` up to `endSeqno` were dated `shiftMs` too late. */
export interface Correction {
  seqno: number;
  endSeqno: number;
  /** The right time just before those records, and just after. */
  fromMs: number;
  toMs: number;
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

/** The shortest gap that counts as a jump. */
const JUMP_MS = 2 * DAY_MS;
/** A jump is believed once the new time has lasted this long. */
export const PROOF_MS: number = 7 * DAY_MS;
/** Also the longest duplicate window. A longer gap is too doubtful to prove that the jump before it has lasted. */
const PLAUSIBLE_GAP_MS = 30 * DAY_MS;
/** Each is kept for ever, in a row that every checkpoint writes. */
const MAX_CORRECTIONS = 1000;
const KEY = utf8("clock");

/** What the records' stamps say of the clock: where it jumped, and where it came back. See docs/clock.md. */
export class Timeline implements Projection {
  readonly types: readonly RecordType[] = Object.values(RecordType);
  readonly #state: State;

  /** `checkpointMs` stands in for the newest record's time in a store of format version 1. */
  constructor(store: Store, checkpointMs: number) {
    const saved = store.get(STATE, KEY);
    this.#state = saved
      ? decodeJson(saved)
      : { changedSeqno: 0, latestMs: checkpointMs, steadyOffsetMs: 0, jumps: [], corrections: [] };
  }

  /** The jumps that have not lasted a week yet, oldest first. */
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

  /** Added to the clock, it gives a time that a correction does not set back. Duplicate windows run by that. */
  get steadyOffsetMs(): number {
    return this.#state.steadyOffsetMs;
  }

  /** Whether a record written at this time would correct a jump. */
  isCorrection(nowMs: number): boolean {
    return this.#state.jumps.length > 0 && this.#jumpTakenBack(nowMs) >= 0;
  }

  /** When a record was really written, given the time on its stamp. */
  correctedMs(seqno: number, stampMs: number): number {
    const correction = this.#state.corrections.findLast((one) => one.seqno <= seqno);
    if (correction === undefined || seqno >= correction.endSeqno) return stampMs;
    return Math.min(Math.max(stampMs - correction.shiftMs, correction.fromMs), correction.toMs);
  }

  /** Applying a record twice changes nothing, since the second time is no step from the first. */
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
    state.latestMs = toMs;
    if (gapMs < JUMP_MS && state.jumps.length === 0) return;
    for (const jump of state.jumps) jump.lastedMs += gapMs > PLAUSIBLE_GAP_MS ? JUMP_MS : gapMs;
    const open = state.jumps.filter((jump) => jump.lastedMs < PROOF_MS);
    if (open.length === state.jumps.length && gapMs < JUMP_MS) return;
    if (gapMs >= JUMP_MS) open.push({ seqno, fromMs, toMs, lastedMs: 0, correctable: true });
    // Every window has run out by then, and going further would let a flapping clock run the steady time out of range.
    state.steadyOffsetMs -= Math.max(0, gapMs - PLAUSIBLE_GAP_MS);
    state.jumps = open;
    state.changedSeqno = seqno;
  }

  /** The index of the newest jump that started before `nowMs`, if the clock is now well behind the log; or -1. */
  #jumpTakenBack(nowMs: number): number {
    const { latestMs, jumps, corrections } = this.#state;
    if (latestMs - nowMs < LIMITS.clockStepBackMs || corrections.length >= MAX_CORRECTIONS) return -1;
    return jumps.findLastIndex((jump) => jump.correctable && jump.fromMs - nowMs < LIMITS.clockStepBackMs);
  }

  #correct(endSeqno: number, toMs: number): void {
    const state = this.#state;
    const index = this.#jumpTakenBack(toMs);
    const { seqno, fromMs } = state.jumps[index] as Jump;
    const stepMs = state.latestMs - toMs;
    const shiftMs = Math.ceil((stepMs - LIMITS.clockSkewMs) / DAY_MS) * DAY_MS;
    const gapsMs = state.jumps.slice(index).reduce((sum, jump) => sum + jump.toMs - jump.fromMs, 0);
    const open = state.jumps.slice(0, index);
    // If the clock is still days ahead of where it was, that has to last a week too.
    if (gapsMs - stepMs >= JUMP_MS) open.push({ seqno, fromMs, toMs, lastedMs: 0, correctable: false });
    state.jumps = open.map((jump) => ({ ...jump, correctable: false }));
    state.corrections.push({ seqno, endSeqno, fromMs, toMs, shiftMs });
    state.steadyOffsetMs += stepMs;
    state.latestMs = toMs;
    state.changedSeqno = endSeqno;
  }
}
