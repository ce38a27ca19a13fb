import { EbbdbError } from "../base/errors.ts";

/** A column that a command wants. */
export interface Column {
  /** The flag that named it, for messages. */
  flag: string;
  /** A header, in any case and spacing, or a path into JSON such as `user.id`. */
  name: string;
  /** The file may lack it altogether. */
  optional?: boolean;
}

/** One row of a file. Title rows, headers and blank rows are not rows. */
export interface Row {
  /** The line that it starts on, from 1. */
  line: number;
  /**
   * One for each wanted column, in their order: undefined if blank, null or absent; else trimmed text from CSV, or
   * any value from JSON. A JSON integer past 2^53 comes as its digits.
   */
  cells: unknown[];
  /** Why the row could not be parsed. If it is set, `cells` is empty. */
  fault?: string;
}

/** Reads the rows of one file format. */
export interface RowFormat {
  /** The wanted columns as the file spells them. */
  columns: string[];
  /** The cell delimiter; undefined in JSON. */
  delimiter: string | undefined;
  /** Every cell of the first rows, wanted or not, as evidence of how the file formats numbers and dates. */
  sample: string[];
  /** Once the rows have been read: the path of their array, if it lies inside a JSON object. */
  rowsAt?(): string | undefined;
  /** Reads the file from its start, some rows at a time. */
  rows(): AsyncGenerator<Row[]>;
}

/** The file can be read in more than one way. It stops an import even if bad rows are being skipped. */
export class AmbiguityError extends EbbdbError {
  constructor(message: string) {
    super("invalid_input", message);
  }
}

/** A name without its case, spaces and punctuation. */
export function normalizeName(name: string): string {
  return name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}\p{M}]+/gu, "");
}

/** The indexes of the names that match `wanted` best: exactly, or else ignoring case, or else once normalized. */
export function matchName(wanted: string, names: readonly string[]): number[] {
  for (const spell of [(name: string) => name, (name: string) => name.toLowerCase(), normalizeName]) {
    const target = spell(wanted.trim());
    const places = names.flatMap((name, place) => (target !== "" && spell(name.trim()) === target ? [place] : []));
    if (places.length > 0) return places;
  }
  return [];
}

/** The number of newlines in some text. */
export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
