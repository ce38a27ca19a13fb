const MOST_TURNS = 100_000;

const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** A `Clock` whose time moves only when a test moves it. `yield` needs no help. */
export class SimulatedClock {
  #wallMs;
  #elapsedMs = 0;
  #timers = [];
  #yielding = 0;

  constructor(startMs = Date.UTC(2026, 0, 1)) {
    this.#wallMs = startMs;
  }

  now() {
    return this.#wallMs + this.#elapsedMs;
  }

  monotonic() {
    return this.#elapsedMs;
  }

  setTimer(delayMs, callback) {
    const timer = { dueMs: this.#elapsedMs + Math.max(delayMs, 0), callback };
    this.#timers.splice(this.#timers.findLastIndex((other) => other.dueMs <= timer.dueMs) + 1, 0, timer);
    return () => {
      this.#timers = this.#timers.filter((other) => other !== timer);
    };
  }

  async yield() {
    this.#yielding++;
    await nextTurn();
    this.#yielding--;
  }

  get pendingTimers() {
    return this.#timers.length;
  }

  /** Moves wall time either way, as an operator or NTP would. Timers do not notice. */
  jump(deltaMs) {
    this.#wallMs += deltaMs;
  }

  /** Forgets every timer, as the death of a process does. */
  dropTimers() {
    this.#timers = [];
  }

  /** Lets all work run that needs no time to pass. */
  async settle() {
    for (let turns = 0; turns === 0 || this.#yielding > 0; turns++) {
      if (turns > MOST_TURNS) throw new Error("work keeps yielding and never ends");
      await nextTurn();
    }
  }

  /** Moves time on, firing timers in order and settling after each. */
  async advance(durationMs) {
    const endMs = this.#elapsedMs + durationMs;
    await this.settle();
    while (this.#timers.length > 0 && this.#timers[0].dueMs <= endMs) await this.#fireNext();
    this.#elapsedMs = Math.max(this.#elapsedMs, endMs);
  }

  /** Moves time on until a promise settles, and gives its result. Throws if it has not within `limitMs`. */
  async run(promise, limitMs = 600_000) {
    const endMs = this.#elapsedMs + limitMs;
    let settled = false;
    const note = () => {
      settled = true;
    };
    promise.then(note, note);
    await this.settle();
    while (!settled) {
      if (!(this.#timers[0]?.dueMs <= endMs)) throw new Error(`still waiting after ${limitMs} simulated ms`);
      await this.#fireNext();
    }
    return promise;
  }

  async #fireNext() {
    const { dueMs, callback } = this.#timers.shift();
    this.#elapsedMs = Math.max(this.#elapsedMs, dueMs);
    callback();
    await this.settle();
  }
}
