import process from "node:process";
import { printable } from "../import/reporter.ts";
import type { OutputOptions } from "./options.ts";

/** Exit codes. A command that has printed its own failure sets `process.exitCode`; the rest just throw. */
export const EXIT = { ok: 0, failure: 1, usage: 2, interrupted: 130 } as const;

/** Prints a command's answer on standard output: as JSON with `--json`, and otherwise as the text from `describe`. */
export function printAnswer<Answer>(
  options: OutputOptions,
  answer: Answer,
  describe: (answer: Answer) => string,
): void {
  const text = options.json ? JSON.stringify(answer) : describe(answer);
  if (text !== "") process.stdout.write(`${text}\n`);
}

/** Prints a message on standard error, which keeps standard output clean for pipes. */
export function printNote(text: string): void {
  process.stderr.write(`${text.split("\n").map(printable).join("\n")}\n`);
}

/** Lays rows out in columns under their headings. Numbers are right-aligned, with up to 6 significant decimals. */
export function formatTable(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const lines = [headings, ...rows].map((row) =>
    row.map((cell) => (typeof cell === "number" ? formatNumber(cell) : printable(cell))),
  );
  const widths = headings.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    typeof rows[0]?.[column] === "number" ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join("  ").trimEnd()).join("\n");
}

function formatNumber(value: number): string {
  return String(Number(Math.abs(value) >= 1000 ? value.toFixed(2) : value.toPrecision(6)));
}
