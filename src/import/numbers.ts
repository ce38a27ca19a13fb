import { invalid, show } from "../base/errors.ts";
import { type ColumnReader, FormatInference } from "./format-inference.ts";
import type { RowFormat } from "./rows.ts";

/** The decimal separators. */
export const DECIMAL_MARKS = ["point", "comma"] as const;
/** One of {@link DECIMAL_MARKS}. */
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

const INTEGER = /^-?\d{1,15}$/;
// Digits are grouped in threes, or in the Indian style of 12,34,567.
const PATTERNS: Record<DecimalMark, RegExp> = {
  point: /^[+-]?(?=\.?\d)(?:\d*|[1-9]\d{0,2}(?:[, ']\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?$/i,
  comma: /^[+-]?(?=,?\d)(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,\d+)?(?:e[+-]?\d+)?$/i,
};

function parseWithMark(mark: DecimalMark, text: string): number {
  if (!PATTERNS[mark].test(text)) return Number.NaN;
  return Number(mark === "point" ? text.replace(/[, ']/g, "") : text.replace(/[. ']/g, "").replace(",", "."));
}

/** Turns full-width digits, typographic signs and accounting parentheses into plain ASCII. */
function toAscii(text: string): string {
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
  readonly #file: Pick<RowFormat, "delimiter" | "sample">;
  readonly #mark: FormatInference<DecimalMark>;
  /** The currency sign of the first value that had one. Amounts in two currencies must not be summed. */
  #currency: string | undefined;

  constructor(column: string, file: Pick<RowFormat, "delimiter" | "sample">, given?: DecimalMark) {
    this.#column = column;
    this.#file = file;
    this.#mark = new FormatInference(column, { flag: "--decimal", candidates: DECIMAL_MARKS, given, describe: String });
  }

  get format(): string | undefined {
    return this.#mark.format;
  }

  get needsReread(): boolean {
    return this.#mark.needsReread;
  }

  /** The number in a cell. */
  read(cell: unknown, line: number): number {
    if (typeof cell === "number") return cell;
    if (cell === undefined) throw invalid(this.#column, "is blank, where a number is expected");
    if (typeof cell === "string") {
      if (INTEGER.test(cell)) return Number(cell);
      const text = /^[\d.,-]+$/.test(cell) ? cell : this.#withoutCurrency(toAscii(cell));
      const value = this.#mark.read(cell, line, (mark) => parseWithMark(mark, text));
      if (!Number.isNaN(value)) return value;
    }
    throw invalid(this.#column, `${show(cell)} is not a number`);
  }

  finishPass(): boolean {
    return this.#mark.finishPass((text) => {
      const { delimiter, sample } = this.#file;
      const points = sample.some((cell) => /^-?\d+\.(?:\d\d?|\d{4,})$/.test(cell));
      const commas = sample.some((cell) => /^-?\d+,(?:\d\d?|\d{4,})$/.test(cell));
      if (points && !commas) return "point";
      // Spreadsheets delimit with semicolons in locales with a decimal comma. In other files "1,2" may be a list.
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
