import type { Clock } from "../base/clock.ts";
import { LIMITS } from "../base/limits.ts";
import { DAY_MS, formatTime, HOUR_MS } from "../base/time.ts";
import type { ClockStats } from "./stats.ts";
import { CONFIRM_MS, type Timeline } from "./timeline.ts";

/** What a {@link ClockWatch} depends on. */
export interface ClockWatchParts {
  timeline: Timeline;
  clock: Clock;
  /** Writes an empty record, to put the current time in the log. */
  writeTime(): Promise<unknown>;
  warn(message: string): void;
}

/** An idle database logs the time this often. It is well below the shortest jump, so idling never looks like one. */
const IDLE_MS = 12 * HOUR_MS;
/** The idle timestamp waits for this much uptime, so that a short read-only command writes nothing. */
const MIN_UPTIME_MS = HOUR_MS;

const days = (ms: number): string => (ms < 1.5 * DAY_MS ? "a day" : `${Math.round(ms / DAY_MS)} days`);

/** Writes the time to the log when no other write does, and warns the operator about jumps of the clock. */
export class ClockWatch {
  readonly #parts: ClockWatchParts;
  readonly #startMs: number;
  #writing: Promise<void> | undefined;
  #wasBehind = false;

  constructor(parts: ClockWatchParts) {
    this.#parts = parts;
    this.#startMs = parts.clock.monotonic();
  }

  /** If the clock now corrects a jump, logs the correction and resolves once it is applied. Otherwise undefined. */
  correct(): Promise<void> | undefined {
    const { timeline, clock } = this.#parts;
    return timeline.jumps.length > 0 && timeline.isCorrection(clock.now()) ? this.writeTime() : undefined;
  }

  /** The earliest stamp for a record that is written now. Only a correction may be stamped before the last record. */
  earliestStampMs(): number {
    const { timeline, clock, warn } = this.#parts;
    const [nowMs, { latestMs }] = [clock.now(), timeline];
    if (timeline.isCorrection(nowMs)) return 0;
    const isBehind = latestMs - nowMs >= LIMITS.clockStepBackMs;
    if (isBehind && !this.#wasBehind) {
      const gap = `the clock is ${days(latestMs - nowMs)} behind the last write, at ${formatTime(latestMs)}`;
      warn(`${gap}; rankings and commit times stay there until the clock has caught up`);
    }
    this.#wasBehind = isBehind;
    return latestMs + 1;
  }

  /** Called at each checkpoint interval. */
  tick(): void {
    const { timeline, clock } = this.#parts;
    const isIdle = timeline.latestMs > 0 && clock.now() - timeline.latestMs >= IDLE_MS;
    if (isIdle && clock.monotonic() - this.#startMs >= MIN_UPTIME_MS) this.writeTime();
    else this.correct();
  }

  /** Logs the current time. It never rejects, since reads must go on; the engine's `failure` reports a failed write. */
  writeTime(): Promise<void> {
    const done = (): void => {
      this.#writing = undefined;
    };
    this.#writing ??= this.#parts.writeTime().then(done, done);
    return this.#writing;
  }

  /** Warns if the record that has just been applied opened or corrected a jump. */
  report(seqno: number): void {
    const { timeline, warn } = this.#parts;
    if (seqno !== timeline.changedSeqno) return;
    const [jump, correction] = [timeline.jumps.at(-1), timeline.corrections.at(-1)];
    if (correction?.endSeqno === seqno) {
      const moved = `what was written after ${formatTime(correction.fromMs)} is now dated earlier too`;
      warn(`the clock has come back to ${formatTime(correction.endMs)}, so ${moved}`);
    } else if (jump?.id === seqno) {
      const gap = `the clock has jumped ${days(jump.toMs - jump.fromMs)} since the last write, to ${formatTime(jump.toMs)}`;
      warn(`${gap}. If the database was closed, all is well; if not, set the clock right. Retention waits for a week`);
    }
  }

  stats(): ClockStats {
    const { jumps, corrections } = this.#parts.timeline;
    return {
      jumps: jumps.map(({ fromMs, toMs, lastedMs }) => ({ fromMs, toMs, remainingMs: CONFIRM_MS - lastedMs })),
      corrections: corrections.length,
    };
  }
}
