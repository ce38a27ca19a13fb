import { expect, setDefaultTimeout, test } from "bun:test";
import { readField, refusal } from "./read-file.ts";

setDefaultTimeout(60_000);

const FLAGS = { weight: "weight" };
const file = (delimiter, weights, other = "x") =>
  [["item", "time", "weight", "other"], ...weights.map((weight) => ["a", "2025-01-01", weight, other])]
    .map((cells) => cells.map((cell) => `"${cell}"`).join(delimiter))
    .join("\n");
const read = (content, flags) => readField("weight", content, { ...FLAGS, ...flags });

test.each([
  ["-12", -12],
  ["+1.5", 1.5],
  [".5", 0.5],
  ["2.5E-3", 0.0025],
  ["0,125", 0.125],
  ["1,234.5", 1234.5],
  ["1.234,5", 1234.5],
  ["1,234,567", 1234567],
  ["1.234.567", 1234567],
  ["12,34,567", 1234567],
  ["1\u00a0234,5", 1234.5],
  ["1’234.5", 1234.5],
  ["\u22123", -3],
  ["(3)", -3],
  ["-£3.50", -3.5],
  ["3,50 €", 3.5],
  ["１２．５", 12.5],
])("%s is %d", async (text, value) => {
  expect(await read(file(";", [text]))).toEqual([value]);
});

test.each(["NaN", "Infinity", "n/a", "#DIV/0!", "about 3", "3 kg", "5%", "0x10", "1,23,4", "1²", "-", "", "2e12"])(
  "a weight of %j is a bad row",
  async (text) => {
    expect(await refusal(file(",", ["1", text]), FLAGS)).toContain("line 3, column weight:");
  },
);

test("1,234 stops the import until a flag, a row or another column settles it", async () => {
  expect(await refusal(file(",", ["1,234"]), { ...FLAGS, skipBadRows: true })).toContain(
    "--decimal point for 1234, or --decimal comma for 1.234",
  );
  expect(await read(file(",", ["1,234"]), { decimal: "comma" })).toEqual([1.234]);
  expect(await read(file(",", ["1,234", "2.5"]))).toEqual([1234, 2.5]);
  expect(await read(file(",", ["1,234", "2,5"]))).toEqual([1.234, 2.5]);
  expect(await read(file(",", ["1,234"], "9.99"))).toEqual([1234]);
  expect(await read(file(";", ["1.234"], "9,99"))).toEqual([1234]);
});

test("1.234 has a decimal point, unless the file shows signs of decimal commas", async () => {
  expect(await read(file(",", ["1.234"]))).toEqual([1.234]);
  expect(await refusal(file(";", ["1.234"]), FLAGS)).toContain("--decimal");
  expect(await refusal(file("\t", ["1.234"], "9,99"), FLAGS)).toContain("--decimal");
});

test("a column with both marks, or two currencies, is refused", async () => {
  expect(await refusal(file(";", ["1.5", "2,5"]), { ...FLAGS, skipBadRows: true })).toMatch(/line 3.*comma.*line 2/);
  expect(await refusal(file(",", ["$1", "€1"]), FLAGS)).toContain("earlier rows are in $");
});
