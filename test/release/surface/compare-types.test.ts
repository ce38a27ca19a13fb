// The pin of the types is only as good as its comparison, so this shows it what must pass and what must fail.

import { beforeAll, expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { newFolder } from "../../support/folders.ts";
import { breaksSince } from "./compare-types.ts";
import { readTypes } from "./read-types.ts";

const BEFORE = `
  export type Code = "full" | "gone";
  export interface Query { by: string; limit?: number; ids?: readonly string[]; at?: string | Date }
  export interface Page { results: { value: number }[]; code: Code; next?: Page }
  export declare class Db { #private; top(query: Query): Promise<Page>; }
  export declare function serve(db: Db, log?: (line: { text: string }) => void): void;`;

/** What changes, the text before and after, and a break that it must give, if any. */
const CHANGES = [
  ["a new optional input", "by: string", "by: string; user?: string"],
  ["a wider input", "by: string", "by: string | string[]"],
  ["a new result field", "code: Code", "code: Code; total: number"],
  ["a new choice", '"gone"', '"gone" | "late"'],
  ["a new method of a class that is passed back in", "#private;", "#private; close(): void;"],
  ["a new optional argument", "query: Query", "query: Query, more?: number"],
  ["a new field for a callback", "text: string", "text: string; level: string"],
  ["arguments as a tuple", "query: Query", "...args: [Query, number?]"],
  ["a derived type", "{ value: number }", 'Pick<Record<"value" | "other", number>, "value">'],
  ["a new type with no end", "export type Code", "export interface Box<T> { wrap(): Box<T[]> } $&"],
  ["a renamed type", /Code/g, "Cause", "type Code is gone"],
  ["a lost optional input", "limit?: number;", "", ".top(0).limit is gone"],
  ["a new required input", "by: string", "by: string; user: string", ".top(0).user is now required"],
  ["a narrower input", "string | Date", "string", ".top(0).at is no longer Date"],
  ["an input that must be mutable", "readonly ", "", ".ids is no longer ReadonlyArray"],
  ["a renamed result field", "value:", "score:", ".top().results[].value is gone"],
  ["a result field that may be missing", "value:", "value?:", ".value may now be undefined"],
  ["a result field of another type", "value: number", "value: string", ".value is no longer number"],
  ["a result that has lost its type", "Promise<Page>", "Promise<any>", ".top() is no longer Page"],
  ["a second sort of result", "Promise<Page>", "Promise<Page | { error: string }>", ".top().results is gone"],
  ["a lost choice", ' | "gone"', "", '.code is no longer "gone"'],
  ["a new required argument", "query: Query", "query: Query, more: number", ".top needs another argument"],
  ["a lost field for a callback", "text: string", "", ".serve(1)(0).text is gone"],
];

const importOf = (index) => `./${index}.mjs`;
let allBreaks;

// Each change has a module of its own, so that the compiler starts only twice.
beforeAll(async () => {
  using folder = newFolder();
  const write = (index, source) => writeFileSync(join(folder.path, `${index}.d.mts`), source);
  for (const index of CHANGES.keys()) write(index, BEFORE);
  const released = await readTypes(folder.path, [...CHANGES.keys()].map(importOf));
  for (const [index, [, before, after]] of CHANGES.entries()) write(index, BEFORE.replace(before, after));
  allBreaks = await breaksSince(released, folder.path);
}, 60_000);

for (const [index, [name, before, after, expected]] of CHANGES.entries()) {
  test(`${name} ${expected ? "is a break" : "passes"}`, () => {
    expect(BEFORE.replace(before, after)).not.toBe(BEFORE);
    const breaks = allBreaks.filter((line) => line.startsWith(importOf(index)));
    if (expected) expect(breaks).toContainEqual(expect.stringContaining(expected));
    else expect(breaks).toEqual([]);
  });
}
