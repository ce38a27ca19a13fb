import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkTime, formatTime } from "../base/time.ts";
import { checkKind, checkName, checkWeight } from "../input/checks.ts";
import type { SignalEvent } from "../signals/types.ts";
import type { Reporter } from "./reporter.ts";
import { AmbiguityError, type Column, type Row } from "./rows.ts";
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

type EventField = "entity" | "time" | "signal" | "weight" | "user" | "kind" | "id";

/** A signal can never be removed, so a wrong column must not define thousands. */
const MAX_SIGNALS = 256;
/** The largest size of an event as JSON, not counting its IDs. */
const EVENT_BYTES = 300;
/** An integer that a spreadsheet or a data frame has rewritten, such as 7.0 or 1.2E+11. */
const REFORMATTED_INTEGER = /^\d+[.,]0+$|^\d[.,]\d+E\+\d\d$/;

function wantedColumns(options: EventOptions): Map<EventField, Column> {
  const { entity, time, signal, signalColumn } = options;
  if (signal !== undefined && signalColumn !== undefined)
    throw invalid("--signal", "pass it or --signal-column, not both");
  if (entity !== undefined && time === undefined) throw invalid("--time", "is required; name the column of times");
  if (entity !== undefined && (signal ?? signalColumn) === undefined) {
    throw invalid("--signal", "is required; name the signal, as in --signal view, or pass --signal-column");
  }
  const columns = new Map<EventField, Column>();
  const want = (field: EventField, name: string | undefined, flag = `--${field}`): void => {
    if (name !== undefined) columns.set(field, { flag, name });
    // Columns default to the event's field names only without --entity. Otherwise "weight" could mean kilograms.
    else if (entity === undefined) columns.set(field, { flag, name: field, optional: true });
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

/** Reads the rows of a table as events, and collects their signals and largest size for the import. */
export class EventRows {
  readonly table: Table;
  /** Maps each spelling seen so far, such as `Add to cart`, to its signal. */
  readonly signals = new Map<string, string>();
  /** No event so far takes more than this as JSON. */
  largestEventBytes = EVENT_BYTES;
  readonly #fields: EventField[];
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
    this.#fields = [...columns.keys()];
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

  /** The file's name for the column of an event field. */
  column(field: EventField): string | undefined {
    return this.table.columns[this.#fields.indexOf(field)];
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

  #unlessBlank<Value>(field: EventField, make: (index: number) => RowReader<Value>): RowReader<Value | undefined> {
    const index = this.#fields.indexOf(field);
    if (index < 0) return () => undefined;
    const read = make(index);
    return (row) => (row.cells[index] === undefined ? undefined : read(row));
  }

  #entities(): RowReader<string> {
    const read = this.table.ids(0);
    let warned = false;
    return (row) => {
      const entity = read(row);
      if (!warned && REFORMATTED_INTEGER.test(entity)) {
        warned = true;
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
    return this.#options.weight === undefined
      ? this.#unlessBlank("weight", make)
      : make(this.#fields.indexOf("weight"));
  }

  #signals(): RowReader<string> {
    const index = this.#fields.indexOf("signal");
    const column = this.column("signal") as string;
    return ({ cells, line }) => {
      const cell = cells[index];
      if (typeof cell !== "string")
        throw invalid(column, cell === undefined ? "is blank" : `${show(cell)} is not text`);
      let signal = this.signals.get(cell);
      if (signal !== undefined) return signal;
      signal = checkName(column, cell.trim().toLowerCase().replace(/\s+/g, "_"));
      if (this.signals.size >= MAX_SIGNALS) {
        const problem = `holds more than ${MAX_SIGNALS} different signals; check --signal-column`;
        throw new AmbiguityError(`line ${line}, column ${column}: ${problem}`);
      }
      this.signals.set(cell, signal);
      return signal;
    };
  }
}
