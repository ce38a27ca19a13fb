import Papa from "papaparse";
import { countLines } from "./rows.ts";

/** A quoted cell that has not closed after this much text is treated as a stray quote. */
const MAX_QUOTED_CHARACTERS = 1024 * 1024;

/** Receives a record and the number of its first line. With `strayQuote`, the line was split ignoring quotes. */
export type RecordVisitor = (cells: string[], line: number, strayQuote: boolean) => void;

function isIndentedQuote(cell: string): boolean {
  return cell.charCodeAt(0) === 32 && /^ +"/.test(cell);
}

function afterLines(text: string, lines: number): string {
  let at = 0;
  for (let line = 0; line < lines; line++) at = text.indexOf("\n", at) + 1;
  return text.slice(at);
}

/** Splits CSV that arrives in chunks of whole lines into records, and keeps count of the lines. */
export class CsvSplitter {
  readonly #delimiter: string;
  readonly #visit: RecordVisitor;
  readonly #indentedQuote: RegExp;
  #line = 1;
  #rest = "";

  constructor(delimiter: string, visit: RecordVisitor) {
    this.#delimiter = delimiter;
    this.#visit = visit;
    const escaped = `\\u${delimiter.charCodeAt(0).toString(16).padStart(4, "0")}`;
    this.#indentedQuote = new RegExp(`(^|${escaped}) *("[^"]*(?:""[^"]*)*(?:"|$))`, "gm");
  }

  /** Parses the next chunk of whole lines. */
  push(lines: string): void {
    this.#split(this.#rest + lines, false);
  }

  /** Parses what is left at the end of the file. */
  end(): void {
    this.#split(this.#rest, true);
  }

  #parse(text: string): Papa.ParseResult<string[]> {
    const config = { delimiter: this.#delimiter, newline: "\n" } as const;
    const parsed = Papa.parse<string[]>(text, config);
    // Papa Parse recognizes a quote only at the very start of a cell, but people write `a, "b, c"`.
    if (!text.includes(' "') || !parsed.data.some((cells) => cells.some(isIndentedQuote))) return parsed;
    return Papa.parse<string[]>(text.replace(this.#indentedQuote, "$1$2"), config);
  }

  #split(lines: string, last: boolean): void {
    let text = lines;
    this.#rest = "";
    while (text !== "") {
      const quoted = text.includes('"');
      const { data, errors } = this.#parse(text);
      const [error] = errors;
      // Leave out the empty record that Papa Parse adds after the last newline.
      const complete = error?.row ?? data.length - 1;
      const spansLines = quoted && (error !== undefined || countLines(text) !== complete);
      const firstLine = this.#line;
      for (let index = 0; index < complete; index++) {
        const cells = data[index] as string[];
        const line = this.#line;
        this.#line += spansLines ? 1 + countLines(cells.join("")) : 1;
        this.#visit(cells, line, false);
      }
      if (error === undefined) return;
      text = afterLines(text, this.#line - firstLine);
      if (error.code === "MissingQuotes" && !last && text.length < MAX_QUOTED_CHARACTERS) {
        this.#rest = text;
        return;
      }
      // A stray quote invalidates only its own line, not the lines up to the next quote.
      this.#visit(text.slice(0, text.indexOf("\n")).split(this.#delimiter), this.#line++, true);
      text = afterLines(text, 1);
    }
  }
}
