import { invalid, show } from "../base/errors.ts";

/** A place in one log. */
export interface Position {
  seqno: number;
  /** Set only for an eventual write: the term of the writer that acknowledged it. */
  term?: string | undefined;
  /** Set only for a change of the feed that is not its record's last: how many of the record's changes it is past. */
  part?: number | undefined;
}

const POSITION = /^(\d{1,15})(?:-([0-9a-z]{1,32})|p([1-9]\d{0,4}))?$/;

/** The text of a position. It holds only digits, lowercase letters and "-". */
export function formatPosition(seqno: number, term?: string): string {
  return term === undefined ? String(seqno) : `${seqno}-${term}`;
}

/** The position just past the first `part` changes of a record that has more. A read after it includes them all. */
export function formatPart(seqno: number, part: number): string {
  return `${seqno}p${part}`;
}

/** Parses a position. An error names `field`. */
export function parsePosition(text: unknown, field = "after"): Position {
  const parts = typeof text === "string" ? POSITION.exec(text) : null;
  if (parts === null) throw invalid(field, `${show(text)} is not a position; pass the one that a write returned`);
  return { seqno: Number(parts[1]), term: parts[2], part: parts[3] === undefined ? undefined : Number(parts[3]) };
}
