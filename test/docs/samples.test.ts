import { describe, expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pages, ROOT, runSamples } from "../support/doc-samples.ts";

const PAGE_TIMEOUT_MS = 90_000;
const read = (page) => readFileSync(join(ROOT, page), "utf8");
const block = (language, code, note) => `${note ? `<!-- ${note} -->\n` : ""}\`\`\`${language}\n${code}\n\`\`\`\n\n`;

for (const page of pages()) {
  test(`the samples in ${page} do what they say`, () => runSamples(read(page)), PAGE_TIMEOUT_MS);

  test(`the links in ${page} lead to files`, () => {
    const prose = read(page).replaceAll(/```[\s\S]*?```|`[^`\n]*`/g, "");
    const targets = Array.from(prose.matchAll(/\]\((?!\w+:)([^)#\s]+)/g), ([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(ROOT, dirname(page), target)))).toEqual([]);
  });
}

describe("the sample runner", () => {
  test("carries files and variables from block to block", async () => {
    const page = [
      block("csv", "a,b", "file: table.csv"),
      block("ts", 'import { readFileSync } from "node:fs";\nconst text = readFileSync("table.csv", "utf8");'),
      block("ts", "console.log(text.toUpperCase()); // prints: A,B"),
      block("sh", "WORD=kept"),
      block("sh", "echo $WORD # prints: kept"),
      block("sh", "false", "fails"),
    ];
    await expect(runSamples(page.join(""))).resolves.toBeUndefined();
  });

  test.each([
    ["a script that throws", block("ts", "throw new Error('no');"), "exited with 1"],
    ["a command that fails in a pipe", block("sh", "false | cat\ntrue"), "exited with 1"],
    ["output that differs", block("sh", "echo one # prints: two"), "did not print two"],
    ["a failure that does not come", block("sh", "true", "fails"), "should have failed"],
    ["bad JSON", block("json", "{a: 1}"), "line 1"],
    ["a language that nothing runs", block("python", "pass"), "nothing runs"],
    ["a test that is missing", block("sh", "true", "tested by test/none.test.ts"), "there is no"],
  ])("refuses %s", async (_, page, message) => {
    await expect(runSamples(page)).rejects.toThrow(message);
  });
});
