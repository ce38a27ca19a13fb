import { invalid, show } from "../base/errors.ts";

/** A place in one log. */
export interface Position {
  seqno: number;
  /** Set only for an eventual write: the term of the writer that acknowledged it. */
  term?: string | undefined;
}

const POSITION = /^(\d{1,15})(?:-([0-9a-z]{1,32}))?$/;

/** The text of a position. It holds only digits, lowercase letters and "-". */
export function formatPosition(seqno: number, term?: string): string {
  return term === undefined ? String(seqno) : `${seqno}-${term}`;
}

/** Parses a position. An error names `field`. */
export function parsePosition(text: unknown, field = "after"): Position {
  const parts = typeof text === "string" ? POSITION.exec(text) : null;
  if (parts === null) throw invalid(field, `${show(text)} is not a position; pass the one that a write returned`);
  return { seqno: Number(parts[1]), term: parts[2] };
}
