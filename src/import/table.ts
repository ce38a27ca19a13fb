import { EbbdbError, invalid, show } from "../base/errors.ts";
import { checkId } from "../input/checks.ts";
import { BadRows } from "./bad-rows.ts";
import { type CsvOptions, csvFormat } from "./csv-rows.ts";
import { suggestEncodings } from "./encoding.ts";
import type { ColumnReader } from "./format-inference.ts";
import { jsonFormat, looksLikeJson } from "./json-rows.ts";
import { type DecimalMark, NumberReader } from "./numbers.ts";
import type { Reporter } from "./reporter.ts";
import { AmbiguityError, type Column, type Row, type RowFormat } from "./rows.ts";
import type { Source } from "./source.ts";
import { type TimeOptions, TimeReader } from "./times.ts";

/** The options that say how to read a table. */
export interface TableOptions extends CsvOptions, TimeOptions {
  encoding?: string | undefined;
  rowsAt?: string | undefined;
  skipBadRows?: boolean | undefined;
  decimal?: DecimalMark | undefined;
}

/** Turns a row into an item, or refuses it with `invalid(column, problem)`. It is called more than once a row. */
export type RowReader<Item> = (row: Row) => Item;

/** The items of the rows from `from` up to `to`. Rows that were skipped count, but have no item. */
export interface Batch<Item> {
  from: number;
  to: number;
  items: Item[];
}

const NOT_ASCII = /[\u0080-\uffff]/;

/** The wanted columns of a CSV or JSON file. The whole file is checked first, and then read in batches. */
export class Table {
  /** The wanted columns as the file spells them. */
  readonly columns: readonly string[];
  readonly #source: Source;
  readonly #format: RowFormat;
  readonly #options: TableOptions;
  readonly #reporter: Reporter;
  readonly #readers: ColumnReader[] = [];

  /** Detects the file's format from its content, and finds the columns. */
  constructor(source: Source, columns: readonly Column[], options: TableOptions, reporter: Reporter) {
    const isJson = options.delimiter === undefined && options.header !== false && looksLikeJson(source.head);
    this.#format = isJson ? jsonFormat(source, columns, options.rowsAt) : csvFormat(source, columns, options);
    this.columns = this.#format.columns;
    this.#source = source;
    this.#options = options;
    this.#reporter = reporter;
  }

  /** Returns a reader of the IDs in a column, which stay exactly as they are written. */
  ids(index: number): RowReader<string> {
    const column = this.columns[index] as string;
    return ({ cells }) => {
      const cell = cells[index];
      if (cell === undefined) throw invalid(column, "is blank");
      return checkId(column, cell);
    };
  }

  /** Returns a reader of the times in a column, as epoch milliseconds. They are final once `check` has passed. */
  times(index: number): RowReader<number> {
    const reader = new TimeReader(this.columns[index] as string, this.#options);
    this.#readers.push(reader);
    return (row) => reader.read(row.cells[index], row.line);
  }

  /** Returns a reader of the numbers in a column. They are final once `check` has passed. */
  numbers(index: number): RowReader<number> {
    const reader = new NumberReader(this.columns[index] as string, this.#format, this.#options.decimal);
    this.#readers.push(reader);
    return (row) => reader.read(row.cells[index], row.line);
  }

  /**
   * Reads every row, and throws if the file is ambiguous, or has a bad row that may not be skipped.
   * Returns the number of rows, and how many of them are bad.
   */
  async check(read: RowReader<unknown>): Promise<{ rows: number; skipped: number }> {
    const { name, encoding } = this.#source;
    let pass = await this.#checkOnce(read);
    while (this.#readers.filter((reader) => reader.finishPass()).length > 0) pass = await this.#checkOnce(read);
    await this.#source.assertUnchanged();
    const { rows, bad } = pass;
    bad.rejectOrSkip(this.#source, rows, this.#options.skipBadRows, this.#reporter);
    if (encoding.trust === "guessed")
      this.#reporter.note(`Reading ${name} as ${encoding.name}; --encoding overrides it.`);
    return { rows, skipped: bad.count };
  }

  /** After `check`: the path of the rows inside a JSON object, or an empty string. */
  get rowsAt(): string {
    return this.#format.rowsAt?.() ?? "";
  }

  /** After `check`: the inferred format of each column of times or numbers. */
  formats(): string[] {
    return this.#readers.map((reader) => reader.format ?? "");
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

  async #checkOnce(read: RowReader<unknown>): Promise<{ rows: number; bad: BadRows }> {
    const pass = { rows: 0, bad: new BadRows() };
    for await (const rows of this.#format.rows()) {
      for (const row of rows) {
        try {
          this.#readRow(row, read);
        } catch (error) {
          pass.bad.add(describeFault(row, error));
        }
      }
      pass.rows += rows.length;
      this.#reporter.progress("Checking", pass.rows, this.#source.fraction);
      if (this.#readers.some((reader) => reader.needsReread)) {
        // Finish the pass only for readers whose format is known: the others have not seen the whole file.
        for (const reader of this.#readers) if (reader.needsReread) reader.finishPass();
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
        const fix = `name its code page: ${suggestEncodings(cell)}`;
        throw new AmbiguityError(`line ${row.line}, column ${column}: the file is not UTF-8; ${fix}`);
      }
      if (cell.includes("\ufffd")) throw invalid(column, `${show(cell)} is not valid ${name}; check --encoding`);
    }
    return read(row);
  }
}

/** Describes a row's error. Rethrows an error that concerns the whole file. */
function describeFault(row: Row, error: unknown): string {
  if (!(error instanceof EbbdbError) || error instanceof AmbiguityError) throw error;
  return `line ${row.line}${error.field === undefined ? ":" : ", column"} ${error.message}`;
}
