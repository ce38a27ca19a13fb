import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime, formatTime } from "../base/time.ts";
import { checkKind, checkName, checkWeight } from "../input/checks.ts";
import type { SignalEvent } from "../signals/types.ts";
import type { Reporter } from "./reporter.ts";
import { Ambiguity, type Column, type Row } from "./rows.ts";
import type { Source } from "./source.ts";
import { type RowReader, Table, type TableOptions } from "./table.ts";

/** The flags of `ebbdb import` that say what a row means. */
export interface EventOptions extends TableOptions {
  signal?: string | undefined;
  signalColumn?: string | undefined;
  kind?: string | undefined;
  entity?: string | undefined;
  time?: string | undefined;
  weight?: string | undefined;
  user?: string | undefined;
}

type Role = "entity" | "time" | "signal" | "weight" | "user" | "kind" | "id";

/** A signal cannot be undefined, so a wrong column must not define thousands. */
const MOST_SIGNALS = 256;
/** The JSON of an event with the longest names and numbers, less its IDs. */
const EVENT_BYTES = 300;
/** What a spreadsheet or a data frame makes of an integer. */
const REFORMATTED_INTEGER = /^\d+[.,]0+$|^\d[.,]\d+E\+\d\d$/;

function wantedColumns(options: EventOptions): Map<Role, Column> {
  const { entity, time, signal, signalColumn } = options;
  if (signal !== undefined && signalColumn !== undefined)
    throw invalid("--signal", "pass it or --signal-column, not both");
  if (entity !== undefined && time === undefined) throw invalid("--time", "is required; name the column of times");
  if (entity !== undefined && (signal ?? signalColumn) === undefined) {
    throw invalid("--signal", "is required; name the signal, as in --signal view, or pass --signal-column");
  }
  const columns = new Map<Role, Column>();
  const want = (role: Role, name: string | undefined, flag = `--${role}`): void => {
    if (name !== undefined) columns.set(role, { flag, name });
    // With no --entity, the file is in the shape of an event. In any other, a column "weight" may mean kilograms.
    else if (entity === undefined) columns.set(role, { flag, name: role, optional: true });
  };
  want("entity", entity ?? "entity");
  want("time", time ?? "time");
  if (signal === undefined) want("signal", signalColumn ?? "signal", "--signal-column");
  want("weight", options.weight);
  want("user", options.user);
  if (options.kind === undefined) want("kind", undefined);
  want("id", undefined);
  return columns;
}

/** Reads the rows of a table as events, and learns on the way what an import must know before it writes. */
export class EventRows {
  readonly table: Table;
  /** The signal of each spelling that the rows so far had. */
  readonly signals = new Map<string, string>();
  /** No event so far takes more than this as JSON. */
  largestEventBytes = EVENT_BYTES;
  readonly #roles: Role[];
  readonly #options: EventOptions;
  readonly #reporter: Reporter;
  readonly #entity: RowReader<string>;
  readonly #time: RowReader<number>;
  readonly #signal: RowReader<string>;
  readonly #kind: RowReader<string>;
  readonly #weight: RowReader<number | undefined>;
  readonly #user: RowReader<string | undefined>;
  readonly #id: RowReader<string | undefined>;

  constructor(source: Source, options: EventOptions, reporter: Reporter, nowMs: number) {
    const columns = wantedColumns(options);
    const signal = options.signal === undefined ? undefined : checkName("--signal", options.signal);
    const kind = checkKind(options.kind, "--kind");
    this.#roles = [...columns.keys()];
    this.#options = options;
    this.#reporter = reporter;
    this.table = new Table(source, [...columns.values()], options, reporter);
    if (signal !== undefined) this.signals.set(signal, signal);
    this.#entity = this.#entities();
    this.#time = this.#times(nowMs + LIMITS.clockSkewMs);
    this.#signal = signal === undefined ? this.#signals() : () => signal;
    const kinds = this.#unlessBlank("kind", (index) => (row) => checkName(this.column("kind") ?? "", row.cells[index]));
    this.#kind = (row) => kinds(row) ?? kind;
    this.#weight = this.#weights();
    this.#user = this.#unlessBlank("user", (index) => this.table.ids(index));
    this.#id = this.#unlessBlank("id", (index) => this.table.ids(index));
  }

  /** The column that plays a role, as the file spells it. */
  column(role: Role): string | undefined {
    return this.table.columns[this.#roles.indexOf(role)];
  }

  /** The event of a row. */
  readonly read = (row: Row): SignalEvent => {
    const entity = this.#entity(row);
    const timeMs = this.#time(row);
    const weight = this.#weight(row);
    const user = this.#user(row);
    const id = this.#id(row);
    // A control character takes six bytes in JSON.
    const bytes = EVENT_BYTES + 6 * (entity.length + (user?.length ?? 0) + (id?.length ?? 0));
    if (bytes > this.largestEventBytes) this.largestEventBytes = bytes;
    // As a number, a time near 1970 would be refused for looking like seconds.
    const time = timeMs < 1e11 ? formatTime(timeMs) : timeMs;
    return { kind: this.#kind(row), entity, time, weight, user, id, signal: this.#signal(row) };
  };

  #unlessBlank<Value>(role: Role, make: (index: number) => RowReader<Value>): RowReader<Value | undefined> {
    const index = this.#roles.indexOf(role);
    if (index < 0) return () => undefined;
    const read = make(index);
    return (row) => (row.cells[index] === undefined ? undefined : read(row));
  }

  #entities(): RowReader<string> {
    const read = this.table.ids(0);
    let told = false;
    return (row) => {
      const entity = read(row);
      if (!told && REFORMATTED_INTEGER.test(entity)) {
        told = true;
        const place = `line ${row.line}, column ${this.column("entity")}`;
        this.#reporter.note(`Note: ${place}: ${show(entity)} looks like a reformatted number; IDs stay as written.`);
      }
      return entity;
    };
  }

  #times(latestMs: number): RowReader<number> {
    const read = this.table.times(1);
    const column = this.column("time") as string;
    return (row) => {
      const ms = read(row);
      if (ms >= 1e11 && ms <= latestMs) return ms;
      if (ms > latestMs) {
        const hint = ms - latestMs < 15 * 3_600_000 ? "; if it is a local time, pass --timezone" : "";
        throw invalid(column, `${show(row.cells[1])} is in the future${hint}`);
      }
      if (ms < -1e11) checkTime(column, ms);
      return ms;
    };
  }

  #weights(): RowReader<number | undefined> {
    const make = (index: number): RowReader<number> => {
      const read = this.table.numbers(index);
      const column = this.column("weight") as string;
      return (row) => checkWeight(column, read(row));
    };
    return this.#options.weight === undefined ? this.#unlessBlank("weight", make) : make(this.#roles.indexOf("weight"));
  }

  #signals(): RowReader<string> {
    const index = this.#roles.indexOf("signal");
    const column = this.column("signal") as string;
    return ({ cells, line }) => {
      const cell = cells[index];
      if (typeof cell !== "string")
        throw invalid(column, cell === undefined ? "is blank" : `${show(cell)} is not text`);
      let signal = this.signals.get(cell);
      if (signal !== undefined) return signal;
      signal = checkName(column, cell.trim().toLowerCase().replace(/\s+/g, "_"));
      if (this.signals.size >= MOST_SIGNALS) {
        const problem = `holds more than ${MOST_SIGNALS} different signals; check --signal-column`;
        throw new Ambiguity(`line ${line}, column ${column}: ${problem}`);
      }
      this.signals.set(cell, signal);
      return signal;
    };
  }
}
