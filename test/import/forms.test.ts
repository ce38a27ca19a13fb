import { describe, expect, setDefaultTimeout, test } from "bun:test";
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import Papa from "papaparse";
import { seededRandom } from "../support/seeded-random.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";
import { readFile } from "./read-file.ts";

setDefaultTimeout(60_000);

const HEADER = ["StockCode", "Description", "UnitPrice", "InvoiceDate", "CustomerID"];
const FLAGS = { entity: "StockCode", time: "InvoiceDate", weight: "UnitPrice", user: "CustomerID" };

/** Rows are `[entity, note, weight, epoch milliseconds, user]`. There are enough to fill several chunks. */
function generatedRows(seed) {
  const random = seededRandom(seed);
  const entities = ["007", "7", "a", "A", "Café", "Müller", "x,y", "x;y", 'say "hi"', "two\nlines", "9007199254740993"];
  return Array.from({ length: 2000 }, (_, index) => [
    random.pick(entities),
    random.pick(["plain", "", '12" frame, "gold"', "a\n\nb", "[{\\", "tab\there"]),
    (random.below(2_000_000) - 100_000) / 100,
    Date.UTC(2025, 0, 1) + index * 3_600_000 + random.below(3600) * 1000,
    random.pick(["u1", "042", ""]),
  ]);
}

function retailRows() {
  const { data } = Papa.parse(readFileSync(sharedPath("events/retail.csv"), "utf8").trim(), { header: true });
  return data
    .filter((_, index) => index % 40 === 0)
    .map((row) => [row.StockCode, row.Description, +row.UnitPrice, Date.parse(`${row.InvoiceDate}Z`), row.CustomerID]);
}

const iso = (ms) => new Date(ms).toISOString();
const plain = (ms) => iso(ms).slice(0, 19).replace("T", " ");
const inLocale = (locale, options) => new Intl.DateTimeFormat(locale, { timeZone: "UTC", ...options }).format;
const DIGITS = {
  year: "numeric",
  month: "2-digit",
  day: "2-digit",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
};

function csv(rows, { delimiter = ",", gap = "", header = HEADER, time = plain, number = String, quoteAll } = {}) {
  const quote = (cell) =>
    quoteAll || /["\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;
  const records = rows.map(([entity, note, weight, ms, user]) => [entity, note, number(weight), `${time(ms)}`, user]);
  return [header, ...records].map((cells) => `${cells.map(quote).join(delimiter + gap)}\n`).join("");
}

const objects = (rows, time = iso) =>
  rows.map(([StockCode, Description, UnitPrice, ms, user]) => {
    return { StockCode, Description, UnitPrice, InvoiceDate: time(ms), CustomerID: user || null };
  });
const lines = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
const utf16 = (text) => Buffer.from(text, "utf16le");

const FORMS = {
  CSV: csv,
  TSV: (rows) => csv(rows, { delimiter: "\t" }),
  "bars between cells": (rows) => csv(rows, { delimiter: "|" }),
  "a space after each comma": (rows) => csv(rows, { gap: " " }),
  "every cell in quotes": (rows) => csv(rows, { quoteAll: true }),
  gzip: (rows) => gzipSync(csv(rows)),
  "a byte-order mark": (rows) => `\ufeff${csv(rows, { quoteAll: true })}`,
  "UTF-16 with tabs": (rows) => utf16(`\ufeff${csv(rows, { delimiter: "\t" }).replaceAll("\n", "\r\n")}`),
  "big-endian UTF-16, gzipped": (rows) => gzipSync(utf16(`\ufeff${csv(rows)}`).swap16()),
  "UTF-16 with no mark": (rows) => utf16(csv(rows)),
  "windows-1252": (rows) => Buffer.from(csv(rows), "latin1"),
  "Windows line ends": (rows) => csv(rows).replaceAll("\n", "\r\n"),
  "old Mac line ends, and none at the end": (rows) => csv(rows).replaceAll("\n", "\r").slice(0, -1),
  "German Excel": (rows) =>
    `sep=;\n${csv(rows, { delimiter: ";", number: new Intl.NumberFormat("de").format, time: inLocale("de", DIGITS) })}`,
  "French numbers and dates": (rows) =>
    csv(rows, { delimiter: ";", number: new Intl.NumberFormat("fr").format, time: inLocale("fr", DIGITS) }),
  "US numbers and dates": (rows) =>
    csv(rows, {
      number: new Intl.NumberFormat("en-US", { style: "currency", currency: "USD", currencySign: "accounting" }).format,
      time: inLocale("en-US", { dateStyle: "short", timeStyle: "medium" }),
    }),
  "titles, notes and blank rows": (rows) =>
    `[Draft] "Sales" report\nSorted by:,StockCode\n\n,,,,\n${csv(rows)}  \n,,,,\n\n`,
  "headers in words": (rows) =>
    csv(rows, { header: [" stock code", "x", "UNIT_PRICE", "Invoice Date ", "customer-id"] }),
  "two files joined": (rows) => `${csv(rows.slice(0, 700))}\ufeff${csv(rows.slice(700))}`,
  "a code fence": (rows) => `\`\`\`csv\n${csv(rows)}\`\`\`\n`,
  "epoch seconds": (rows) => csv(rows, { time: (ms) => ms / 1000 }),
  "epoch milliseconds": (rows) => csv(rows, { time: (ms) => ms }),
  "epoch microseconds": (rows) => csv(rows, { time: (ms) => `${ms}000` }),
  "JSON Lines": (rows) => lines(objects(rows)),
  "JSON Lines with epoch nanoseconds": (rows) => lines(objects(rows, (ms) => ms * 1e6)),
  "JSON Lines in UTF-16": (rows) => utf16(`\ufeff${lines(objects(rows))}`),
  "a JSON array on one line": (rows) => JSON.stringify(objects(rows, (ms) => ms / 1000)),
  "an indented JSON array, gzipped": (rows) => gzipSync(`// saved\n${JSON.stringify(objects(rows), null, 2)}`),
  "indented objects one after another": (rows) =>
    objects(rows)
      .map((row) => JSON.stringify(row, null, 1))
      .join("\n"),
  "an array inside an object": (rows) =>
    JSON.stringify({ links: [{ rel: "]" }], result: { 'say "': 1, rows: objects(rows) }, tags: [1, "x"] }),
  "a page of rows a line": (rows) => lines([{ data: objects(rows.slice(0, 9)) }, { data: objects(rows.slice(9)) }]),
};

async function expectCleanResult(rows, save) {
  const { events } = await readFile(save(rows), FLAGS);
  expect(events.map(({ entity, weight, time, user }) => [entity, weight, time, user ?? ""])).toEqual(
    rows.map(([entity, , weight, ms, user]) => [entity, weight, ms, user]),
  );
}

const SEED = 20_251_219;
describe(`generated rows (seed ${SEED}) read the same saved as`, () => {
  const rows = generatedRows(SEED);
  for (const [name, save] of Object.entries(FORMS)) test(name, () => expectCleanResult(rows, save));
});

describe("real sales read the same saved as", () => {
  let rows = null;
  for (const [name, save] of Object.entries(FORMS)) {
    testWithSharedData(name, () => {
      rows ??= retailRows();
      return expectCleanResult(rows, save);
    });
  }
});
