import { EbbdbError, invalid, show } from "../base/errors.ts";
import { isObject, suggestion } from "../input/checks.ts";
import { fieldPaths, JsonField } from "./json-fields.ts";
import { JsonSplitter, type RowVisitor } from "./json-splitter.ts";
import { AmbiguityError, type Column, type Row, type RowFormat } from "./rows.ts";
import type { Source } from "./source.ts";

/** Blank lines, comments and code fences. */
const PREAMBLE = /^(?:\s*(?:\/\/|```).*)*\s*/;
const NOT_A_ROW = /^\s*(?:$|\/\/|```)/;

/** Whether a file starts as JSON does, and not as a table under a title in brackets. */
export function looksLikeJson(head: string): boolean {
  return /^(?:\{\s*["'}/]|\[\s*(?:[[\]{"/]|(?:null|-?[\d.]+)\s*[,\]]))/.test(head.replace(PREAMBLE, ""));
}

function tryParse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    return error;
  }
}

function parseObject(text: string): Record<string, unknown> | undefined {
  const value = tryParse(text);
  return isObject(value) && !(value instanceof Error) ? value : undefined;
}

/** Detects where the rows are: one on each line, in top-level arrays or objects, or in an array inside an object. */
function findShape(source: Source, holdsRow: (text: string) => boolean): "lines" | "values" | "wrapped" {
  const body = source.head.replace(PREAMBLE, "");
  if (body.startsWith("[")) return "values";
  const sampleRows = (wrappers: boolean): string[] => {
    const texts: string[] = [];
    try {
      new JsonSplitter(source.name, wrappers, (text) => texts.push(text)).push(body);
    } catch {
      // The error is reported later, with its line, when the rows are read.
    }
    return texts.slice(0, 1000);
  };
  const lines = body.split("\n", 20).filter((line) => line.startsWith("{") && line.trimEnd().length > 1);
  if (lines.some(holdsRow)) return "lines";
  const values = sampleRows(false);
  if (values.some(holdsRow)) return "values";
  if (values.length === 0 || sampleRows(true).some(holdsRow)) return "wrapped";
  if (values.length === 1 && sampleRows(true).some(parseObject)) return "wrapped";
  return lines.some(parseObject) ? "lines" : "values";
}

/** Reads JSON Lines, an array of objects, objects one after another, or an array inside an object. */
export function jsonFormat(source: Source, columns: readonly Column[], rowsAt: string | undefined): RowFormat {
  const fields = columns.map((column) => new JsonField(column.name));
  const probes = columns.filter((column) => !column.optional).map((column) => new JsonField(column.name));
  const holdsRow = (text: string): boolean => {
    const row = parseObject(text);
    const found = row === undefined ? 0 : probes.filter((probe) => probe.read(row) !== undefined).length;
    return found >= Math.min(2, probes.length);
  };
  const shape = rowsAt === undefined ? findShape(source, holdsRow) : "wrapped";
  let example: Record<string, unknown> | undefined;
  let rowsPath = rowsAt;

  function toRow(written: string, line: number): Row {
    let text = written;
    let value = tryParse(text);
    // Someone who turns an array into lines by hand leaves the commas.
    if (value instanceof Error && /\}\s*,\s*$/.test(text)) {
      text = text.replace(/,\s*$/, "");
      value = tryParse(text);
    }
    if (value instanceof Error) return { line, cells: [], fault: `is not valid JSON (${value.message})` };
    if (!isObject(value)) return { line, cells: [], fault: `expected an object, got ${show(value)}` };
    example ??= value;
    const cells: unknown[] = [];
    let fault: string | undefined;
    for (const field of fields) {
      const cell = field.read(value);
      try {
        cells.push(cell === null || cell === "" ? undefined : field.exact(cell, text));
      } catch (error) {
        if (!(error instanceof EbbdbError)) throw error;
        fault ??= error.message;
      }
    }
    return fault === undefined ? { line, cells } : { line, cells: [], fault };
  }

  /** Whether an array inside a wrapper is the one that holds the rows. */
  function isRowArray(text: string, line: number, path: string): boolean {
    if (path === rowsPath) return true;
    if (rowsAt !== undefined) return false;
    if (!holdsRow(text)) {
      if (rowsPath === undefined) example ??= parseObject(text);
      return false;
    }
    if (rowsPath !== undefined) {
      const both = `both ${show(rowsPath)} and ${show(path)} hold rows`;
      throw new AmbiguityError(`${source.name}, line ${line}: ${both}; pick one with --rows-at`);
    }
    rowsPath = path;
    return true;
  }

  /** Finds the array first, so that rows at its start that lack the fields are reported, not skipped. */
  async function findRowArray(): Promise<void> {
    const splitter = new JsonSplitter(source.name, true, isRowArray);
    for await (const text of source.text()) {
      splitter.push(text);
      if (rowsPath !== undefined) return;
    }
    splitter.end();
  }

  async function* fromLines(): AsyncGenerator<Row[]> {
    let line = 0;
    for await (const lines of source.wholeLines()) {
      const rows: Row[] = [];
      for (const text of lines.slice(0, -1).split("\n")) {
        line++;
        if (text.startsWith("{")) rows.push(toRow(text, line));
        // Trimming also drops the byte-order mark of a concatenated file.
        else if (!NOT_A_ROW.test(text)) rows.push(toRow(text.trim(), line));
      }
      yield rows;
    }
  }

  async function* fromSplitter(): AsyncGenerator<Row[]> {
    if (shape === "wrapped" && rowsPath === undefined) await findRowArray();
    const rows: Row[] = [];
    const visit: RowVisitor = (text, line, path) => {
      if (shape === "values" || isRowArray(text, line, path)) rows.push(toRow(text, line));
    };
    const splitter = new JsonSplitter(source.name, shape === "wrapped", visit);
    for await (const text of source.text()) {
      splitter.push(text);
      yield rows.splice(0);
    }
    splitter.end();
  }

  return {
    columns: columns.map((column) => column.name),
    delimiter: undefined,
    sample: [],
    rowsAt: () => rowsPath,
    async *rows() {
      yield* shape === "lines" ? fromLines() : fromSplitter();
      if (example === undefined) {
        if (rowsAt !== undefined)
          throw invalid("--rows-at", `${source.name} has no array of objects at ${show(rowsAt)}`);
        return;
      }
      const missing = columns.find((column, index) => !column.optional && !fields[index]?.seen);
      if (missing === undefined) return;
      const paths = fieldPaths(example).slice(0, 30);
      const problem = `no row of ${source.name} has ${show(missing.name)}${suggestion(missing.name, paths)}`;
      throw invalid(missing.flag, `${problem} The first has ${paths.map(show).join(", ")}.`);
    },
  };
}
