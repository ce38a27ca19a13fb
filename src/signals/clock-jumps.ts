import type { Jump, Timeline } from "../engine/timeline.ts";
import { DAY_MS } from "../time.ts";
import type { Catalog } from "./catalog.ts";
import type { SignalExports } from "./exports.ts";
import type { HotTier } from "./hot-tier.ts";
import type { RunHost } from "./runs/host.ts";
import type { Signal } from "./schema.ts";

/** A jump of the clock that has not lasted a week. Times are microseconds. */
export interface OpenJump {
  seqno: number;
  /** The start of a UTC day. If the jump is corrected, the events from then on move back. Null if it cannot be. */
  boundary: number | null;
  /** By name, for the signals that have had an event. */
  signals: [name: string, span: Span][];
}

/** Where a signal's events lie around a jump. Each time is null if there is no such event. */
interface Span {
  /** Its newest event when the clock jumped. Retention goes by this until the jump is believed. */
  held: number | null;
  newestBefore: number | null;
  oldestAfter: number | null;
}

const DAY = DAY_MS * 1000;

function known(pick: (...times: number[]) => number, ...times: (number | null)[]): number | null {
  const finite = times.filter((time): time is number => Number.isFinite(time));
  return finite.length === 0 ? null : pick(...finite);
}

const spanOf = (jump: OpenJump, signal: Signal): Span | undefined =>
  jump.signals.find(([name]) => name === signal.name)?.[1];

/** The time from which a signal's retention counts back; null while it is to keep everything. */
export function retentionAnchor(jumps: readonly OpenJump[], signal: Signal): number | null {
  return jumps[0] === undefined ? signal.newest : (spanOf(jumps[0], signal)?.held ?? null);
}

/** Keeps the signals in step with the timeline, so that a jump of the clock destroys nothing and can be corrected. */
export class ClockJumps {
  readonly #timeline: Timeline;
  readonly #host: RunHost;
  readonly #catalog: Catalog;
  readonly #tier: HotTier;
  readonly #wasm: SignalExports;
  #seenSeqno = -1;

  constructor(timeline: Timeline, host: RunHost, catalog: Catalog, tier: HotTier) {
    this.#timeline = timeline;
    this.#host = host;
    this.#catalog = catalog;
    this.#tier = tier;
    this.#wasm = tier.wasm;
    this.#tellCore();
  }

  /** Whether the next `follow` will move events back. */
  get isCorrecting(): boolean {
    return this.#timeline.corrections.length > this.#catalog.corrections.length;
  }

  /** Must come before each record. */
  follow(): void {
    const { changedSeqno, jumps } = this.#timeline;
    if (changedSeqno === this.#seenSeqno) return;
    if (this.isCorrecting) this.#correct();
    const catalog = this.#catalog;
    catalog.jumps = jumps.map((jump) => {
      const open = catalog.jumps.find(({ seqno }) => seqno === jump.seqno) ?? this.#open(jump);
      return jump.correctable ? open : { ...open, boundary: null };
    });
    this.#tellCore();
    this.#seenSeqno = changedSeqno;
  }

  /** Notes the times of the events that one group of a record has just added. `group` is its address in the core. */
  noteEvents(signal: Signal, group: number, now: number): void {
    for (const jump of this.#catalog.jumps) {
      if (jump.boundary === null) continue;
      let span = spanOf(jump, signal);
      if (span === undefined) {
        span = { held: null, newestBefore: null, oldestAfter: null };
        jump.signals.push([signal.name, span]);
      }
      this.#wasm.splitGroup(group, now, jump.boundary);
      span.newestBefore = known(Math.max, span.newestBefore, this.#host.result(0));
      span.oldestAfter = known(Math.min, span.oldestAfter, this.#host.result(1));
    }
  }

  #open({ seqno, fromMs, toMs }: Jump): OpenJump {
    const signals = [...this.#catalog.signals.values()].filter(({ newest }) => newest !== null);
    // An event's time may come from a sender whose clock is right, so only those nearer to the new time would move.
    const halfway = ((fromMs + toMs) / 2) * 1000;
    const boundary = Math.max(halfway, ...signals.map(({ newest }) => (newest as number) + DAY));
    return {
      seqno,
      boundary: Math.floor(boundary / DAY) * DAY,
      signals: signals.map(({ name, newest }) => [name, { held: newest, newestBefore: newest, oldestAfter: null }]),
    };
  }

  /** It rewrites nothing: slots and runs are corrected as they are read, until merges have replaced them. */
  #correct(): void {
    const catalog = this.#catalog;
    const { seqno, shiftMs } = this.#timeline.corrections[catalog.corrections.length] as Timeline["corrections"][0];
    const jump = catalog.jumps.find((one) => one.seqno === seqno) as OpenJump;
    const [boundary, shift] = [jump.boundary as number, shiftMs * 1000];
    this.#tier.empty();
    catalog.corrections.push({ seqno, boundary, shift });
    for (const [name, { newestBefore, oldestAfter }] of jump.signals) {
      const signal = catalog.signals.get(name) as Signal;
      if (oldestAfter === null) continue;
      signal.newest = known(Math.max, newestBefore, (signal.newest as number) - shift);
      signal.oldest = known(Math.min, signal.oldest, oldestAfter - shift);
    }
  }

  #tellCore(): void {
    const { corrections, jumps } = this.#catalog;
    this.#wasm.clearJumps();
    for (const { seqno, boundary, shift } of corrections) this.#wasm.addJump(seqno, boundary, shift);
    for (const { seqno, boundary } of jumps) if (boundary !== null) this.#wasm.addJump(seqno, boundary, 0);
  }
}
