import type { Clock } from "../src/base/clock.ts";
import { formatTime } from "../src/base/time.ts";
import type { HandlerSettings } from "./settings.ts";

/** One line of the server's log. It never holds a key, a header, a query or a body. */
export interface LogLine {
  time: string;
  level: "debug" | "info" | "warn" | "error";
  message: string;
  [field: string]: unknown;
}

const SEVERITY = { debug: 0, info: 1, warn: 2, error: 3, silent: 4 };
const MAX_LINES_PER_SECOND = 100;

/** Writes structured lines at or above a level. */
export class Logger {
  readonly #least: number;
  readonly #clock: Clock;
  readonly #write: (line: LogLine) => void;
  /** By level, so that a flood of refusals cannot hide an error. */
  readonly #windows = new Map<string, { second: number; lines: number; dropped: number }>();

  constructor(level: HandlerSettings["logLevel"], clock: Clock, write?: (line: LogLine) => void) {
    this.#least = SEVERITY[level];
    this.#clock = clock;
    this.#write = write ?? ((line) => console.error(JSON.stringify(line)));
  }

  /** Whether lines of this level are written. */
  wants(level: LogLine["level"]): boolean {
    return SEVERITY[level] >= this.#least;
  }

  /** Writes a line. */
  log(level: LogLine["level"], message: string, fields: Record<string, unknown> = {}): void {
    if (this.wants(level)) this.#write({ time: formatTime(this.#clock.now()), level, message, ...fields });
  }

  /** Writes a line that strangers can cause at will, unless there have been too many this second. */
  logBounded(level: LogLine["level"], message: string, fields: Record<string, unknown>): void {
    const second = Math.floor(this.#clock.monotonic() / 1000);
    const window = this.#windows.get(level) ?? { second, lines: 0, dropped: 0 };
    this.#windows.set(level, window);
    if (window.second !== second) Object.assign(window, { second, lines: 0 });
    if (++window.lines > MAX_LINES_PER_SECOND && !this.wants("debug")) {
      window.dropped++;
      return;
    }
    this.log(level, message, window.dropped === 0 ? fields : { ...fields, droppedLines: window.dropped });
    window.dropped = 0;
  }
}
