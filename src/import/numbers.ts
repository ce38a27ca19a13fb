import { invalid, show } from "../base/errors.ts";
import { type ColumnReader, Doubt } from "./doubt.ts";
import type { RowFormat } from "./rows.ts";

/** The marks that may stand before a number's fraction. */
export const DECIMAL_MARKS = ["point", "comma"] as const;
/** One of {@link DECIMAL_MARKS}. */
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

const INTEGER = /^-?\d{1,15}$/;
// Thousands come in threes, or in India in twos before the last three.
const SPELLINGS: Record<DecimalMark, RegExp> = {
  point: /^[+-]?(?=\.?\d)(?:\d*|[1-9]\d{0,2}(?:[, ']\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^[+-]?(?=,?\d)(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,\d+)?(?:e[+-]?\d+)?$/i,
};

function numberUnder(mark: DecimalMark, text: string): number {
  if (!SPELLINGS[mark].test(text)) return Number.NaN;
  return Number(mark === "point" ? text.replace(/[, ']/g, "") : text.replace(/[. ']/g, "").replace(",", "."));
}

/** Turns full-width digits, typographic signs and an accountant's brackets into plain ASCII. */
function plainSigns(text: string): string {
  return text
    .replace(/[\uff0b-\uff19\u00a0\u2009\u202f]/g, (letter) => letter.normalize("NFKC"))
    .replace(/[\u2212\u2013]/, "-")
    .replaceAll("\u2019", "'")
    .trim()
    .replace(/^\((.*)\)$/, "-$1");
}

/** Reads a column of numbers. */
export class NumberReader implements ColumnReader {
  readonly #column: string;
  readonly #format: Pick<RowFormat, "delimiter" | "sample">;
  readonly #doubt: Doubt<DecimalMark>;
  /** The currency sign of the first value that had one. Adding up two currencies would be a misreading. */
  #currency: string | undefined;

  constructor(column: string, format: Pick<RowFormat, "delimiter" | "sample">, given?: DecimalMark) {
    this.#column = column;
    this.#format = format;
    this.#doubt = new Doubt(column, { flag: "--decimal", answers: DECIMAL_MARKS, given, describe: String });
  }

  get answer(): string | undefined {
    return this.#doubt.answer;
  }

  get outdated(): boolean {
    return this.#doubt.outdated;
  }

  /** The number in a cell. */
  read(cell: unknown, line: number): number {
    if (typeof cell === "number") return cell;
    if (cell === undefined) throw invalid(this.#column, "is blank, where a number is expected");
    if (typeof cell === "string") {
      if (INTEGER.test(cell)) return Number(cell);
      const text = /^[\d.,-]+$/.test(cell) ? cell : this.#withoutCurrency(plainSigns(cell));
      const value = this.#doubt.read(cell, line, (mark) => numberUnder(mark, text));
      if (!Number.isNaN(value)) return value;
    }
    throw invalid(this.#column, `${show(cell)} is not a number`);
  }

  settle(): boolean {
    return this.#doubt.settle((text) => {
      const { delimiter, sample } = this.#format;
      const points = sample.some((cell) => /^-?\d+\.(?:\d\d?|\d{4,})$/.test(cell));
      const commas = sample.some((cell) => /^-?\d+,(?:\d\d?|\d{4,})$/.test(cell));
      if (points && !commas) return "point";
      // Semicolons are what spreadsheets write where the comma is taken. Elsewhere "1,2" may well be a list.
      if (delimiter === ";") return commas && !points ? "comma" : undefined;
      return commas || text.includes(",") ? undefined : "point";
    });
  }

  #withoutCurrency(text: string): string {
    const sign = /^[+-]?(\p{Sc}) ?|\s?(\p{Sc})$/u.exec(text);
    if (sign === null) return text;
    const currency = (sign[1] ?? sign[2]) as string;
    this.#currency ??= currency;
    if (currency === this.#currency) return text.replace(/ ?\p{Sc} ?/u, "");
    throw invalid(this.#column, `${show(text)} is in ${currency}, but earlier rows are in ${this.#currency}`);
  }
}
