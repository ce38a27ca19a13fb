import { invalid, show } from "../base/errors.ts";
import { AmbiguityError } from "./rows.ts";

/** The formats that a column may be in, such as day first or month first for dates. */
export interface FormatChoice<Format extends string> {
  /** The flag that chooses one. */
  flag: string;
  candidates: readonly Format[];
  /** The flag's value, if it was passed. */
  given: Format | undefined;
  /** Shows a parsed value in an error message. */
  describe(value: number): string;
}

/** Infers a column's format by ruling out each candidate that one of its values does not fit. */
export class FormatInference<Format extends string> {
  readonly #column: string;
  readonly #choice: FormatChoice<Format>;
  #possible: readonly Format[];
  /** The last value that ruled out a format, and its line, for an error message. */
  #evidence = "";
  #used = false;
  /** The first ambiguous value: the remaining formats parse it differently. */
  #guess: { text: string; line: number; parse: (format: Format) => number } | undefined;

  constructor(column: string, choice: FormatChoice<Format>) {
    this.#column = column;
    this.#choice = choice;
    this.#possible = choice.given === undefined ? choice.candidates : [choice.given];
  }

  /** Whether the format is now known, and earlier values were parsed by a guess. */
  get needsReread(): boolean {
    return this.#guess !== undefined && this.#possible.length === 1;
  }

  /** The format, once only one is left and it has been used to parse a value. */
  get format(): Format | undefined {
    return this.#used && this.#possible.length === 1 ? this.#possible[0] : undefined;
  }

  /** Parses a value with `parse`, which returns NaN for a format that does not fit. Returns NaN if none fits. */
  read(text: string, line: number, parse: (format: Format) => number): number {
    this.#used = true;
    const first = parse(this.#possible[0] as Format);
    if (this.#possible.length === 1 && !Number.isNaN(first)) return first;
    const fitting = this.#possible.filter((format) => !Number.isNaN(parse(format)));
    if (fitting[0] === undefined) return this.#rejectMismatch(text, line, parse);
    if (fitting.length < this.#possible.length) this.#evidence = `${show(text)} on line ${line}`;
    this.#possible = fitting;
    const value = parse(fitting[0]);
    if (fitting.some((format) => parse(format) !== value)) this.#guess ??= { text, line, parse };
    return value;
  }

  /**
   * Ends a pass over the column, and says whether its values must be read again. If several formats still fit,
   * `fallback` may pick one from the first ambiguous value. Otherwise the import stops.
   */
  finishPass(fallback: (text: string) => Format | undefined): boolean {
    const guess = this.#guess;
    if (guess === undefined) return false;
    this.#guess = undefined;
    if (this.#possible.length === 1) return true;
    const format = fallback(guess.text);
    if (format !== undefined && this.#possible.includes(format)) {
      this.#possible = [format];
      return true;
    }
    const { flag, describe } = this.#choice;
    const choices = this.#possible.map((format) => `${flag} ${format} for ${describe(guess.parse(format))}`);
    const problem = `${show(guess.text)} is ambiguous, and no other row settles it; pass ${choices.join(", or ")}`;
    throw new AmbiguityError(`line ${guess.line}, column ${this.#column}: ${problem}`);
  }

  #rejectMismatch(text: string, line: number, parse: (format: Format) => number): number {
    const { flag, candidates, given } = this.#choice;
    const other = candidates.find((format) => !Number.isNaN(parse(format)));
    if (other === undefined) return Number.NaN;
    if (given !== undefined) throw invalid(this.#column, `${show(text)} does not fit ${flag} ${given}`);
    // Either value may be the mistake, so skipping this one could leave every other row misread.
    const clash = `${show(text)} fits ${flag} ${other}, but ${this.#evidence} fits ${flag} ${this.#possible[0]}`;
    throw new AmbiguityError(`line ${line}, column ${this.#column}: ${clash}; pass the one that is right`);
  }
}

/** Reads the cells of a column whose format may take the whole file to infer. */
export interface ColumnReader {
  /** Whether the rows so far must be read again, now that the format is known. */
  readonly needsReread: boolean;
  /** The column's format, if any value so far has depended on it. */
  readonly format: string | undefined;
  /** Ends a pass, and says whether another is needed. Throws an `AmbiguityError` if the format is still unknown. */
  finishPass(): boolean;
}
