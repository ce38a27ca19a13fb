import { invalid, show } from "../base/errors.ts";
import { Ambiguity } from "./rows.ts";

/** A question about how a whole column is spelled, such as whether its dates put the day or the month first. */
export interface Question<Answer extends string> {
  /** The flag that answers it. */
  flag: string;
  answers: readonly Answer[];
  /** The flag's value, if it was passed. */
  given: Answer | undefined;
  /** Shows what a value would be under an answer. */
  describe(value: number): string;
}

/** Narrows down the answer to a {@link Question} from the values that only some answers fit. */
export class Doubt<Answer extends string> {
  readonly #column: string;
  readonly #question: Question<Answer>;
  #possible: readonly Answer[];
  /** The value that last ruled an answer out. */
  #witness = "";
  #asked = false;
  /** The first value that was read one way, though it could be read another. */
  #guess: { text: string; line: number; read: (answer: Answer) => number } | undefined;

  constructor(column: string, question: Question<Answer>) {
    this.#column = column;
    this.#question = question;
    this.#possible = question.given === undefined ? question.answers : [question.given];
  }

  /** Whether values were guessed at before the answer became known, and must be read again. */
  get outdated(): boolean {
    return this.#guess !== undefined && this.#possible.length === 1;
  }

  /** The answer, once only one is left and some value has depended on it. */
  get answer(): Answer | undefined {
    return this.#asked && this.#possible.length === 1 ? this.#possible[0] : undefined;
  }

  /** Reads a value, given what it is under each answer (NaN if nothing). Gives NaN if no answer fits. */
  read(text: string, line: number, read: (answer: Answer) => number): number {
    this.#asked = true;
    const first = read(this.#possible[0] as Answer);
    if (this.#possible.length === 1 && !Number.isNaN(first)) return first;
    const fitting = this.#possible.filter((answer) => !Number.isNaN(read(answer)));
    if (fitting[0] === undefined) return this.#misfit(text, line, read);
    if (fitting.length < this.#possible.length) this.#witness = `${show(text)} on line ${line}`;
    this.#possible = fitting;
    const value = read(fitting[0]);
    if (fitting.some((answer) => read(answer) !== value)) this.#guess ??= { text, line, read };
    return value;
  }

  /**
   * Ends a pass over the column, and says whether its values must be read again. If they left the answer open,
   * `fallback` may pick one for the first value in doubt; else the import stops.
   */
  settle(fallback: (text: string, possible: readonly Answer[]) => Answer | undefined): boolean {
    const guess = this.#guess;
    if (guess === undefined) return false;
    this.#guess = undefined;
    if (this.#possible.length === 1) return true;
    const answer = fallback(guess.text, this.#possible);
    if (answer !== undefined && this.#possible.includes(answer)) {
      this.#possible = [answer];
      return true;
    }
    const { flag, describe } = this.#question;
    const choices = this.#possible.map((choice) => `${flag} ${choice} for ${describe(guess.read(choice))}`);
    const problem = `${show(guess.text)} is ambiguous, and no other row settles it; pass ${choices.join(", or ")}`;
    throw new Ambiguity(`line ${guess.line}, column ${this.#column}: ${problem}`);
  }

  #misfit(text: string, line: number, read: (answer: Answer) => number): number {
    const { flag, answers, given } = this.#question;
    const other = answers.find((answer) => !Number.isNaN(read(answer)));
    if (other === undefined) return Number.NaN;
    if (given !== undefined) throw invalid(this.#column, `${show(text)} does not fit ${flag} ${given}`);
    // Either value may be the mistake, so skipping this one could leave every other row misread.
    const clash = `${show(text)} fits ${flag} ${other}, but ${this.#witness} fits ${flag} ${this.#possible[0]}`;
    throw new Ambiguity(`line ${line}, column ${this.#column}: ${clash}; pass the one that is right`);
  }
}

/** Reads the cells of a column whose spelling may take the whole file to learn. */
export interface ColumnReader {
  /** Whether the rows so far must be read again, now that the spelling is known. */
  readonly outdated: boolean;
  /** The answer that the column is read by, if it makes a difference to any value so far. */
  readonly answer: string | undefined;
  /** Ends a pass, and says whether another is needed. Throws an `Ambiguity` if the spelling is still open. */
  settle(): boolean;
}
