import { invalid, show } from "../base/errors.ts";
import { suggestion } from "../input/checks.ts";
import { CsvSplitter } from "./csv-splitter.ts";
import { type Column, matchName, type Row, type RowFormat } from "./rows.ts";
import type { Source } from "./source.ts";

/** The options for CSV and other delimited text. */
export interface CsvOptions {
  delimiter?: string | undefined;
  /** False if the file has no header, and columns are named by number. */
  header?: boolean | undefined;
  padRows?: boolean | undefined;
}

const DELIMITERS = [",", "\t", ";", "|"];
const SAMPLE_LINES = 500;
/** The header must be within this many rows of the top. */
const HEADER_SEARCH_ROWS = 100;

interface Layout {
  delimiter: string;
  header: string[];
  headerLine: number;
  /** The first records below the header. */
  body: string[][];
  /** For each wanted column, the indexes of the header cells that match it. */
  places: number[][];
}

function isBlank(cell: string): boolean {
  return cell.trim() === "";
}

function sampleRecords(source: Source, delimiter: string): { cells: string[]; line: number }[] {
  const records: { cells: string[]; line: number }[] = [];
  const splitter = new CsvSplitter(delimiter, (cells, line) => {
    if (!cells.every(isBlank) && !cells[0]?.startsWith("```")) records.push({ cells, line });
  });
  splitter.push(`${source.head.split("\n", SAMPLE_LINES).join("\n")}\n`);
  splitter.end();
  return records;
}

/** Every row near the top that could be the header, with one delimiter. */
function layoutsOf(source: Source, delimiter: string, columns: readonly Column[], named: boolean): Layout[] {
  const records = sampleRecords(source, delimiter);
  const all = records.map((record) => record.cells);
  const numbers = { cells: (all[0] ?? []).map((_, place) => String(place + 1)), line: 0 };
  return (named ? records.slice(0, HEADER_SEARCH_ROWS) : [numbers]).map(({ cells, line }, index) => ({
    delimiter,
    header: cells,
    headerLine: line,
    body: all.slice(named ? index + 1 : 0),
    places: columns.map((column) => matchName(column.name, cells)),
  }));
}

/** The header is the first row that names the most of the wanted columns, so titles and notes are skipped. */
function findLayout(source: Source, columns: readonly Column[], options: CsvOptions): Layout {
  const given = options.delimiter?.replace(/^(tab|\\t)$/i, "\t");
  if (given !== undefined && (given.length !== 1 || '"\r\n'.includes(given))) {
    throw invalid("--delimiter", `expected one character or "tab", got ${show(given)}`);
  }
  const named = options.header !== false;
  // The millions count the wanted columns found. The row's width breaks ties between delimiters.
  const score = ({ places, header, body }: Layout): number =>
    places.filter((found) => found.length > 0).length * 1e6 + Math.min(header.length, body[0]?.length ?? 1e5);
  const layouts = (given === undefined ? DELIMITERS : [given]).flatMap((delimiter) =>
    layoutsOf(source, delimiter, columns, named),
  );
  if (layouts.length === 0) throw invalid(source.name, "has no rows");
  const layout = layouts.reduce((best, next) => {
    const sameRank = Math.floor(score(next) / 1e6) === Math.floor(score(best) / 1e6) && score(best) >= 1e6;
    return score(next) > score(best) && !(sameRank && next.delimiter === best.delimiter) ? next : best;
  });
  for (const [index, { flag, name, optional }] of columns.entries()) {
    const places = layout.places[index] ?? [];
    if (places.length > 1) {
      const numbers = places.map((place) => place + 1).join(" and ");
      throw invalid(flag, `${show(name)} names columns ${numbers} on line ${layout.headerLine}; rename one of them`);
    }
    if (places.length === 0 && !optional) throw missingColumn(source, layout, flag, name, named);
  }
  return layout;
}

function missingColumn(source: Source, layout: Layout, flag: string, name: string, named: boolean): Error {
  const names = layout.header.map((cell) => cell.trim()).filter((cell) => cell !== "");
  if (!named) return invalid(flag, `with --no-header, expected a number from 1 to ${names.length}, got ${show(name)}`);
  const hints = [
    source.encoding.trust === "unknown" ? " The file is not UTF-8: name its code page with --encoding." : "",
    names.length < 2 ? " If its cells are parted by another character, pass --delimiter." : "",
    layout.places.flat().length === 0 ? " If it has no header, pass --no-header and give columns by number." : "",
  ];
  const found = `Line ${layout.headerLine} has ${names.slice(0, 30).map(show).join(", ")}.`;
  return invalid(
    flag,
    `${source.name} has no column ${show(name)}${suggestion(name, names)} ${found}${hints.join("")}`,
  );
}

/** Reads CSV, TSV and other delimited text. */
export function csvFormat(source: Source, columns: readonly Column[], options: CsvOptions): RowFormat {
  const { delimiter, header, headerLine, body, places: matches } = findLayout(source, columns, options);
  const places = matches.map((found) => found[0] ?? -1);
  const names = places.map((place, index) => header[place]?.trim() ?? columns[index]?.name ?? "");
  const namedWidth = header.findLastIndex((cell) => !isBlank(cell)) + 1;
  // An extra cell in one row means an unquoted delimiter. In every row, it means a trailing delimiter.
  const widest = Math.max(header.length, Math.min(...body.slice(0, 20).map((cells) => cells.length), 1e6));

  function faultOf(record: string[], strayQuote: boolean): string | undefined {
    const width = record.length;
    const fits = width >= namedWidth && width <= widest && (width <= header.length || isBlank(record.at(-1) ?? ""));
    if (strayQuote && (!fits || places.some((place) => record[place]?.includes('"')))) {
      return 'has a stray or unclosed quote; put the cell in quotes, and write each " inside it as ""';
    }
    if (fits || (width < namedWidth && options.padRows)) return undefined;
    const fix =
      width < namedWidth
        ? "pass --pad-rows if rows leave out blank cells at their end"
        : `put quotes around a cell that holds ${show(delimiter)}`;
    return `has ${width} ${width === 1 ? "cell" : "cells"} where ${header.length} are expected; ${fix}`;
  }

  function toRow(record: string[], line: number, strayQuote: boolean): Row | undefined {
    if (line <= headerLine) return undefined;
    const cells: unknown[] = [];
    let blanks = 0;
    let headings = 0;
    for (let index = 0; index < places.length; index++) {
      const place = places[index] as number;
      const cell = place < 0 ? undefined : record[place]?.trim() || undefined;
      if (cell === undefined) blanks++;
      else if (cell === names[index]) headings++;
      cells.push(cell);
    }
    if (blanks === places.length && record.every(isBlank)) return undefined;
    // Concatenated files repeat their header.
    if (headings > 0 && headerLine > 0 && header.every((cell, at) => cell.trim() === record[at]?.trim())) return;
    if (record.length === header.length && !strayQuote) return { line, cells };
    if (record.length === 1 && record[0]?.startsWith("```")) return undefined;
    const fault = faultOf(record, strayQuote);
    return fault === undefined ? { line, cells } : { line, cells: [], fault };
  }

  return {
    columns: names,
    delimiter,
    sample: body.flat().map((cell) => cell.trim()),
    async *rows() {
      const rows: Row[] = [];
      const splitter = new CsvSplitter(delimiter, (record, line, strayQuote) => {
        const row = toRow(record, line, strayQuote);
        if (row !== undefined) rows.push(row);
      });
      for await (const lines of source.wholeLines()) {
        splitter.push(lines);
        yield rows.splice(0);
      }
      splitter.end();
      yield rows;
    },
  };
}
