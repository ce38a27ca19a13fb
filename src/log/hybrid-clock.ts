import type { Clock } from "../base/clock.ts";
import { LIMITS } from "../base/limits.ts";
import type { Stamp } from "./log.ts";

const MAX_LOGICAL = 2 ** 32 - 1;

/** Orders stamps by physical time, then logical, then node. */
export function compareStamps(left: Stamp, right: Stamp): number {
  return left.physicalMs - right.physicalMs || left.logical - right.logical || left.node - right.node;
}

/** A hybrid logical clock (Kulkarni et al., 2014): it follows wall time, yet every stamp is after all that it knew of. */
export class HybridClock {
  readonly #clock: Pick<Clock, "now">;
  readonly #node: number;
  #physicalMs = 0;
  #logical = 0;

  constructor(clock: Pick<Clock, "now">, node = 0) {
    this.#clock = clock;
    this.#node = node;
  }

  /** Stamps a local event. A stamp goes back only by a day or more, and only as far as a given `earliestMs`. */
  next(earliestMs = Number.POSITIVE_INFINITY): Stamp {
    const nowMs = Math.floor(this.#clock.now());
    if (this.#physicalMs - Math.max(nowMs, earliestMs) >= LIMITS.clockStepBackMs) this.#physicalMs = earliestMs;
    if (nowMs > this.#physicalMs || this.#logical === MAX_LOGICAL) {
      this.#physicalMs = Math.max(nowMs, this.#physicalMs + 1);
      this.#logical = 0;
    } else {
      this.#logical++;
    }
    return { physicalMs: this.#physicalMs, logical: this.#logical, node: this.#node };
  }

  /** Takes in a stamp from another node, or from before a restart, and stamps its arrival. */
  receive(remote: Stamp): Stamp {
    if (remote.physicalMs > this.#physicalMs) {
      this.#physicalMs = remote.physicalMs;
      this.#logical = remote.logical;
    } else if (remote.physicalMs === this.#physicalMs) {
      this.#logical = Math.max(this.#logical, remote.logical);
    }
    return this.next();
  }
}
