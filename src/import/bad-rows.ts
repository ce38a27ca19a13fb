import { invalid } from "../base/errors.ts";
import { counted, printable, type Reporter } from "./reporter.ts";
import type { Source } from "./source.ts";

const SHOWN = 10;

/** Counts the bad rows of a file, and keeps the first few to show. */
export class BadRows {
  count = 0;
  readonly #faults: string[] = [];

  /** Records one bad row. `fault` starts with its line number. */
  add(fault: string): void {
    if (this.count++ < SHOWN) this.#faults.push(printable(fault));
  }

  /** Refuses the file if it has bad rows, unless they may be skipped and some rows are good. */
  rejectOrSkip(source: Source, rows: number, maySkip: boolean | undefined, reporter: Reporter): void {
    if (this.count === 0) return;
    const more = this.count > SHOWN ? [`and ${counted(this.count - SHOWN, "more", "more")}`] : [];
    const list = [...this.#faults, ...more].map((fault) => `\n  ${fault}`).join("");
    if (maySkip && this.count < rows) {
      reporter.note(`Skipping ${counted(this.count, "bad row")}:${list}`);
      return;
    }
    const skip = this.count < rows ? "\nCorrect the file, or pass --skip-bad-rows to import the other rows." : "";
    const notUtf8 = source.encoding.trust === "unknown" ? "\nThe file is not UTF-8: it may need --encoding." : "";
    const problem = `${counted(this.count, "bad row")} of ${rows.toLocaleString("en-US")}, so nothing was imported`;
    throw invalid(source.name, `${problem}:${list}${skip}${notUtf8}`);
  }
}
