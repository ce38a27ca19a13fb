import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";

/** Receives a row's text, the number of its first line, and the dotted path of its array. */
export type RowVisitor = (text: string, line: number, path: string) => void;

const [NEWLINE, SPACE, QUOTE, COMMA, SLASH, COLON, BACKSLASH, BACKTICK] = [10, 32, 34, 44, 47, 58, 92, 96];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];
const MAX_WRAPPER_DEPTH = 64;

/**
 * Finds where each row of a JSON text of any size starts and ends, and leaves the parsing to `JSON.parse`.
 * Rows are the elements of the outermost arrays. Top-level objects are rows too, unless `wrappers` says that they only
 * hold the arrays.
 *
 * No library replaces this: stream-json is about as fast and @streamparser/json doubles an import's time, but both stop
 * at the first malformed row and give no line numbers, which `--skip-bad-rows` and the error messages need.
 */
export class JsonSplitter {
  readonly #name: string;
  readonly #wrappers: boolean;
  readonly #visit: RowVisitor;
  /** For each wrapper object that is open, its latest key. */
  readonly #keys: string[] = [];
  #path = "";
  #inArray = false;
  #inString = false;
  #escaped = false;
  #inComment = false;
  /** What is being collected: a row, or a string in a wrapper, which a colon then makes a key. */
  #collecting: "row" | "string" | undefined;
  #collected = "";
  #lastString = "";
  #depth = 0;
  #line = 1;
  #rowLine = 1;

  constructor(name: string, wrappers: boolean, visit: RowVisitor) {
    this.#name = name;
    this.#wrappers = wrappers;
    this.#visit = visit;
  }

  /** Scans the next chunk of text. */
  push(text: string): void {
    let start = 0;
    const take = (end: number): string => {
      const whole = this.#collected + text.slice(start, end);
      this.#collected = "";
      this.#collecting = undefined;
      return whole;
    };
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === NEWLINE) {
        if (this.#inString) throw this.#syntaxError("a string does not end on its line");
        this.#line++;
        this.#inComment = false;
      } else if (this.#inString) {
        if (this.#escaped) this.#escaped = false;
        else if (code === BACKSLASH) this.#escaped = true;
        else if (code === QUOTE) {
          this.#inString = false;
          if (this.#collecting === "string") this.#lastString = take(at).slice(1);
        }
      } else if (this.#collecting === "row") {
        if (code === QUOTE) this.#inString = true;
        else if (code === OPEN_OBJECT || code === OPEN_ARRAY) this.#depth++;
        else if (this.#depth === 0) {
          // A scalar ends at the comma or bracket after it, so step back to scan that character again.
          if (code === COMMA || code === CLOSE_ARRAY) this.#visit(take(at--), this.#rowLine, this.#path);
        } else if ((code === CLOSE_OBJECT || code === CLOSE_ARRAY) && --this.#depth === 0) {
          this.#visit(take(at + 1), this.#rowLine, this.#path);
        }
      } else if (code > SPACE && code !== COMMA && !this.#inComment) {
        start = at;
        this.#scanBetweenRows(code);
      }
    }
    if (this.#collecting !== undefined) this.#collected += text.slice(start);
    if (this.#collected.length > LIMITS.bodyBytes) {
      throw invalid(`${this.#name}, line ${this.#rowLine}`, "starts a value longer than 8 MiB", "too_large");
    }
  }

  /** Throws if the file ended inside a value. */
  end(): void {
    if (this.#collecting !== undefined || this.#inArray || this.#keys.length > 0) {
      throw this.#syntaxError("the file ends in the middle of a value, so it may have been cut short");
    }
  }

  #scanBetweenRows(code: number): void {
    const inWrapper = this.#keys.length > 0;
    if (code === SLASH || code === BACKTICK) this.#inComment = true;
    else if (this.#inArray && code === CLOSE_ARRAY) this.#inArray = false;
    else if (this.#inArray || (code === OPEN_OBJECT && !this.#wrappers)) {
      this.#collecting = "row";
      this.#rowLine = this.#line;
      this.#inString = code === QUOTE;
      this.#depth = code === OPEN_OBJECT || code === OPEN_ARRAY ? 1 : 0;
    } else if (code === OPEN_ARRAY) {
      this.#inArray = true;
      this.#path = this.#keys.join(".");
    } else if (code === OPEN_OBJECT) {
      if (this.#keys.push("") > MAX_WRAPPER_DEPTH) throw this.#syntaxError("objects are nested too deeply");
    } else if (!inWrapper) throw this.#syntaxError(`${JSON.stringify(String.fromCharCode(code))} is not expected here`);
    else if (code === CLOSE_OBJECT) this.#keys.pop();
    else if (code === COLON) this.#keys[this.#keys.length - 1] = this.#lastString;
    else if (code === QUOTE) {
      this.#collecting = "string";
      this.#rowLine = this.#line;
      this.#inString = true;
    }
  }

  #syntaxError(problem: string): Error {
    return invalid(`${this.#name}, line ${this.#line}`, `is not valid JSON: ${problem}`);
  }
}
