import { type Command, Option } from "commander";
import { EbbdbError, invalid, show } from "../../errors.ts";
import { checkId } from "../../input.ts";
import { DATE_ORDERS } from "./dates.ts";
import { type DelimitedOptions, delimitedFormat } from "./delimited.ts";
import type { ColumnReader } from "./doubt.ts";
import { otherReadings } from "./encoding.ts";
import { jsonFormat, looksLikeJson } from "./json.ts";
import { DECIMAL_MARKS, type DecimalMark, NumberReader } from "./numbers.ts";
import { counted, type Reporter } from "./progress.ts";
import { Ambiguity, type Column, type Row, type RowFormat } from "./rows.ts";
import type { Source } from "./source.ts";
import { REPEATED_HOURS, TIME_UNITS, type TimeOptions, TimeReader } from "./times.ts";

/** The values of the flags that {@link addTableFlags} and {@link addValueFlags} add. */
export interface TableOptions extends DelimitedOptions, TimeOptions {
  encoding?: string | undefined;
  rowsAt?: string | undefined;
  skipBadRows?: boolean | undefined;
  decimal?: DecimalMark | undefined;
}

/** Adds the flags of every command that reads a table. */
export function addTableFlags(command: Command): Command {
  return command
    .option("--skip-bad-rows", "leave out rows that cannot be read, instead of stopping")
    .option("--encoding <name>", "the code page of a file that is not Unicode, such as windows-1252")
    .option("--delimiter <character>", 'what parts the cells, if not a comma, "tab", a semicolon or a bar')
    .option("--no-header", "the file has no header; give columns by number, from 1")
    .option("--pad-rows", "read cells that are missing at the end of a row as blank")
    .option("--rows-at <path>", "the array that holds the rows, in a JSON object with several");
}

/** Adds the flags of a command that reads times or numbers from a table. */
export function addValueFlags(command: Command): Command {
  const choice = (flags: string, text: string, choices: readonly string[]) => new Option(flags, text).choices(choices);
  return command
    .option("--timezone <zone>", "the zone of times that name none, such as Europe/London (default: UTC)")
    .addOption(choice("--date-order <order>", "how to read a date such as 03/04/2025", DATE_ORDERS))
    .addOption(choice("--time-unit <unit>", "what a time that is a number counts", TIME_UNITS))
    .addOption(choice("--repeated-hour <which>", "which to take when clocks went back", REPEATED_HOURS))
    .addOption(choice("--decimal <mark>", "how to read a number such as 1,234", DECIMAL_MARKS));
}

/** Turns a row into an item, or refuses it with `invalid(column, problem)`. It is called more than once a row. */
export type RowReader<Item> = (row: Row) => Item;

/** The items of the rows from `from` up to `to`. Rows that were skipped count, but have no item. */
export interface Batch<Item> {
  from: number;
  to: number;
  items: Item[];
}

const BAD_ROWS_SHOWN = 10;
const NOT_ASCII = /[\u0080-\uffff]/;

/** The wanted columns of a file in any form: checked in one pass, and then read in batches. */
export class Table {
  /** The wanted columns as the file spells them. */
  readonly columns: readonly string[];
  readonly #source: Source;
  readonly #format: RowFormat;
  readonly #options: TableOptions;
  readonly #reporter: Reporter;
  readonly #readers: ColumnReader[] = [];

  /** Tells the file's form from its content, and finds the columns. */
  constructor(source: Source, columns: readonly Column[], options: TableOptions, reporter: Reporter) {
    const isJson = options.delimiter === undefined && options.header !== false && looksLikeJson(source.head);
    this.#format = isJson ? jsonFormat(source, columns, options.rowsAt) : delimitedFormat(source, columns, options);
    this.columns = this.#format.columns;
    this.#source = source;
    this.#options = options;
    this.#reporter = reporter;
  }

  /** Gives a reader of the IDs in a column, which stay exactly as they are written. */
  ids(index: number): RowReader<string> {
    const column = this.columns[index] as string;
    return ({ cells }) => {
      const cell = cells[index];
      if (cell === undefined) throw invalid(column, "is blank");
      return checkId(column, cell);
    };
  }

  /** Gives a reader of the times in a column, as epoch milliseconds. They are final once `check` has passed. */
  times(index: number): RowReader<number> {
    const reader = new TimeReader(this.columns[index] as string, this.#options);
    this.#readers.push(reader);
    return (row) => reader.read(row.cells[index], row.line);
  }

  /** Gives a reader of the numbers in a column. They are final once `check` has passed. */
  numbers(index: number): RowReader<number> {
    const reader = new NumberReader(this.columns[index] as string, this.#format, this.#options.decimal);
    this.#readers.push(reader);
    return (row) => reader.read(row.cells[index], row.line);
  }

  /**
   * Reads every row, and throws if the file is ambiguous, or has a bad row that may not be skipped.
   * Gives the number of rows, and how many of them are bad.
   */
  async check(read: RowReader<unknown>): Promise<{ rows: number; skipped: number }> {
    const { name, encoding } = this.#source;
    let pass = await this.#checkOnce(read);
    while (this.#readers.filter((reader) => reader.settle()).length > 0) pass = await this.#checkOnce(read);
    await this.#source.assertUnchanged();
    const { rows, skipped, faults } = pass;
    if (skipped > faults.length) faults.push(`and ${counted(skipped - faults.length, "more", "more")}`);
    const list = faults.map((fault) => `\n  ${fault}`).join("");
    if (skipped > 0 && (skipped === rows || !this.#options.skipBadRows)) {
      const skip = skipped === rows ? "" : "\nCorrect the file, or pass --skip-bad-rows to import the other rows.";
      const notUtf8 = encoding.trust === "unknown" ? "\nThe file is not UTF-8: it may need --encoding." : "";
      const problem = `${counted(skipped, "bad row")} of ${rows.toLocaleString("en-US")}, so nothing was imported`;
      throw invalid(name, `${problem}:${list}${skip}${notUtf8}`);
    }
    if (skipped > 0) this.#reporter.note(`Skipping ${counted(skipped, "bad row")}:${list}`);
    if (encoding.trust === "guessed")
      this.#reporter.note(`Reading ${name} as ${encoding.name}; --encoding overrides it.`);
    return { rows, skipped };
  }

  /** After `check`: reads the rows after the first `done`. Batches end at multiples of `size`, wherever they start. */
  async *batches<Item>(read: RowReader<Item>, size: number, done = 0): AsyncGenerator<Batch<Item>> {
    let batch: Batch<Item> = { from: done, to: done, items: [] };
    let count = 0;
    for await (const rows of this.#format.rows()) {
      for (const row of rows) {
        if (++count <= done) continue;
        try {
          batch.items.push(this.#readRow(row, read));
        } catch (error) {
          const fault = describeFault(row, error);
          if (!this.#options.skipBadRows) throw invalid(this.#source.name, fault);
        }
        batch.to = count;
        if (count % size !== 0) continue;
        await this.#source.assertUnchanged();
        yield batch;
        this.#reporter.progress("Importing", count, this.#source.fraction);
        batch = { from: count, to: count, items: [] };
      }
    }
    await this.#source.assertUnchanged();
    if (batch.to > batch.from) yield batch;
  }

  async #checkOnce(read: RowReader<unknown>): Promise<{ rows: number; skipped: number; faults: string[] }> {
    const pass = { rows: 0, skipped: 0, faults: [] as string[] };
    for await (const rows of this.#format.rows()) {
      for (const row of rows) {
        try {
          this.#readRow(row, read);
        } catch (error) {
          const fault = describeFault(row, error);
          if (pass.skipped++ < BAD_ROWS_SHOWN) pass.faults.push(fault);
        }
      }
      pass.rows += rows.length;
      this.#reporter.progress("Checking", pass.rows, this.#source.fraction);
      if (this.#readers.some((reader) => reader.outdated)) {
        // Only the readers that have their answer may settle: the others have not seen the whole file.
        for (const reader of this.#readers) if (reader.outdated) reader.settle();
        return this.#checkOnce(read);
      }
    }
    return pass;
  }

  #readRow<Item>(row: Row, read: RowReader<Item>): Item {
    if (row.fault !== undefined) throw new EbbdbError("invalid_input", row.fault);
    const { trust, name } = this.#source.encoding;
    if (trust === "exact" || trust === "guessed") return read(row);
    for (const [index, cell] of row.cells.entries()) {
      if (typeof cell !== "string" || !NOT_ASCII.test(cell)) continue;
      const column = this.columns[index] as string;
      if (trust === "unknown") {
        const fix = `name its code page: ${otherReadings(cell)}`;
        throw new Ambiguity(`line ${row.line}, column ${column}: the file is not UTF-8; ${fix}`);
      }
      if (cell.includes("\ufffd")) throw invalid(column, `${show(cell)} is not valid ${name}; check --encoding`);
    }
    return read(row);
  }
}

/** Says what is wrong with a row, and rethrows what is not the fault of one row. */
function describeFault(row: Row, error: unknown): string {
  if (!(error instanceof EbbdbError) || error instanceof Ambiguity) throw error;
  return `line ${row.line}${error.field === undefined ? ":" : ", column"} ${error.message}`;
}
