import { describe, expect, setDefaultTimeout, test } from "bun:test";
import { appendFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { JsonSplitter } from "../../src/import/json-splitter.ts";
import { Source } from "../../src/import/source.ts";
import { Table } from "../../src/import/table.ts";
import { quietReporter, readField, readFile, refusal, scratch } from "./read-file.ts";

setDefaultTimeout(60_000);

const DAY = "2025-01-01";
const entities = (content, flags) => readField("entity", content, flags);
const bytes = (text) => Buffer.from(text, "latin1");

describe("CSV", () => {
  test("a bad row's line counts titles, blank rows and breaks inside cells, across chunks", async () => {
    const content = `Title\r\n\r\nitem,note,time\r\n${`a,"x\r\ny",${DAY}\r\n\r\n`.repeat(9000)}b,,soon\r\n`;
    expect(await refusal(content)).toMatch(/1 bad row of 9,001.*\n {2}line 27004, column time: "soon"/);
  });

  test("ten bad rows are shown and the rest counted", async () => {
    const message = await refusal(`item,time\na,${DAY}\n${`,${DAY}\n`.repeat(25)}`);
    expect(message.match(/column item: is blank/g)).toHaveLength(10);
    expect(message).toContain("and 15 more");
  });

  test("a row of units and a row of totals are bad rows, which may be skipped", async () => {
    const content = `item,time,n\n,UTC,pieces\na,${DAY},2\nTotal,,2\n`;
    expect(await refusal(content)).toMatch(/line 2, .*\n.*line 4, .*\n.*--skip-bad-rows/);
    const { events, notes } = await readFile(content, { skipBadRows: true });
    expect(events.map((event) => event.entity)).toEqual(["a"]);
    expect(notes[0]).toStartWith("Skipping 2 bad rows");
  });

  test("a file of nothing but bad rows is refused even when they may be skipped", async () => {
    expect(await refusal("item,time\na,x\n", { skipBadRows: true })).toContain("1 bad row of 1");
  });

  test("a row that a bare comma has shifted is bad, even if its last cell is blank", async () => {
    const content = `item,time,n,note\na,${DAY},5,\nb,${DAY},1,234,\n`;
    expect(await refusal(content, { weight: "n" })).toContain("line 3: has 5 cells where 4 are expected");
  });

  test("rows may all end in a delimiter; short rows need --pad-rows", async () => {
    expect(await entities(`item,time\na,${DAY},\nb,${DAY},\n`)).toEqual(["a", "b"]);
    expect(await refusal(`item,time,note\na,${DAY}\n`)).toContain("--pad-rows");
    expect(await entities(`item,time,note\na,${DAY}\n`, { padRows: true })).toEqual(["a"]);
  });

  test("a stray quote spoils no row but its own", async () => {
    const content = `item,note,time\na,"Big" box,${DAY}\n"b,x,${DAY}\nc,"fine",${DAY}\n12" d,x,${DAY}\n`;
    expect(await refusal(content)).toMatch(/1 bad row of 4.*\n.*line 3: has a stray or unclosed quote/);
    expect(await entities(content, { skipBadRows: true })).toEqual(["a", "c", '12" d']);
  });

  test("a quote that never closes does not swallow the file", async () => {
    const content = `item,time\n"a,${DAY}\n${`b,${DAY}\n`.repeat(90_000)}`;
    expect(await refusal(content)).toContain("1 bad row of 90,001");
  });

  test("an exact header wins over a loose one, and two alike are refused", async () => {
    expect(await entities(`Item,item,time\nx,y,${DAY}\n`)).toEqual(["y"]);
    expect(await refusal(`Item,ITEM,time\nx,y,${DAY}\n`)).toContain("names columns 1 and 2");
  });

  test("a missing column is refused with the nearest name", async () => {
    expect(await refusal(`Report\nitems;time\na;${DAY}\n`)).toMatch(/^--entity: .*did you mean "items"\? Line 2 has/);
  });

  test("--no-header and --delimiter read a bare file", async () => {
    const content = `${DAY}~a\n${DAY}~b\n`;
    expect(await refusal(content)).toMatch(/--delimiter.*--no-header/);
    expect(await entities(content, { header: false, delimiter: "~", entity: "2", time: "1" })).toEqual(["a", "b"]);
  });

  test("IDs stay as written, with a note if they look reformatted", async () => {
    const { events, notes } = await readFile(`item,time\n007,${DAY}\n12.0,${DAY}\n1E3,${DAY}\nnull,${DAY}\n`);
    expect(events.map((event) => event.entity)).toEqual(["007", "12.0", "1E3", "null"]);
    expect(notes).toEqual([expect.stringContaining('line 3, column item: "12.0"')]);
  });
});

describe("encodings", () => {
  test.each([
    ["windows-1251", "\xcc\xe8\xf0", "Мир"],
    ["windows-1250", "\xa3\xf3d\x9f", "Łódź"],
    ["windows-1252", "Cr\xe8me", "Crème"],
    ["shift_jis", "\x95\x5c\x8e\x86", "表紙"],
    ["gbk", "\xd6\xd0\xce\xc4", "中文"],
    ["euc-kr", "\xc7\xd1\xb1\xdb", "한글"],
  ])("an ID in %s stops the import until --encoding names it", async (encoding, raw, text) => {
    const content = bytes(`item,time\n${raw},${DAY}\n`);
    expect(await refusal(content, { skipBadRows: true })).toContain(`--encoding ${encoding} for "${text}"`);
    expect(await entities(content, { encoding })).toEqual([text]);
  });

  test("a code page does not matter in a column that is not read", async () => {
    expect(await entities(bytes(`item,note,time\na,\xcc\xe8\xf0,${DAY}\n`))).toEqual(["a"]);
  });

  test("a header in a Western code page is found, and the guess is told", async () => {
    const { events, notes } = await readFile(bytes(`St\xfcck;time\nK\xe4se;${DAY}\n`), { entity: "stück" });
    expect([events[0].entity, notes[0]]).toEqual(["Käse", expect.stringContaining("windows-1252")]);
  });

  test("a stray byte in UTF-8 is a bad row only if it is in a wanted cell", async () => {
    const mixed = (row) => Buffer.concat([Buffer.from(`item,note,time\nÉté à,x,${DAY}\n`), bytes(`${row},${DAY}\n`)]);
    expect(await entities(mixed("b,\xe9"))).toEqual(["Été à", "b"]);
    expect(await refusal(mixed("\xe9,b"))).toMatch(/line 3, column item: .* is not valid utf-8/);
  });

  test("characters that straddle chunks stay whole", async () => {
    const found = await entities(`item,time\n${`😀é€😀😀😀😀😀😀😀x,${DAY}\n`.repeat(12_000)}`);
    expect(new Set(found)).toEqual(new Set(["😀é€😀😀😀😀😀😀😀x"]));
  });
});

describe("JSON", () => {
  test("nested fields are found in any case, and integers past 2^53 keep their digits", async () => {
    const content = `{"Order":{"Lines":[{"sku":9007199254740993}]},"a.b":"${DAY}","by":{"id":12.0}}\n`;
    const { events } = await readFile(content, { entity: "order.lines[0].sku", time: "a.b", user: "by.id" });
    expect(events).toMatchObject([{ entity: "9007199254740993", user: "12" }]);
  });

  test("a broken line, a null, a missing key and an object for an ID are bad rows", async () => {
    const rest = `"time":"${DAY}"}`;
    const content = `{"item":"a",\n\n{"item":null,${rest}\n{${rest}\n{"item":{},${rest}\n7\n{"item":"b",${rest},\n`;
    expect((await refusal(content)).match(/line \d/g)).toEqual(["line 1", "line 3", "line 4", "line 5", "line 6"]);
    expect(await entities(content, { skipBadRows: true })).toEqual(["b"]);
  });

  test("an element of an array is reported by its line, in a wrapper too", async () => {
    const rows = [{ time: DAY }, null, { item: "a", time: DAY }];
    expect((await refusal(JSON.stringify(rows, null, 1))).match(/line \d/g)).toEqual(["line 2", "line 5"]);
    expect((await refusal(JSON.stringify({ rows }, null, 1))).match(/line \d/g)).toEqual(["line 3", "line 6"]);
  });

  test("a field that no row has is refused, though it may be blank, and is not found on a prototype", async () => {
    const content = `{"item":"a","time":"${DAY}","by":{"name":"x"}}`;
    expect(await refusal(content, { user: "by.nam" })).toMatch(/^--user: .*did you mean "by.name"/);
    expect(await refusal(content, { user: "constructor" })).toStartWith("--user:");
    expect(await refusal(`{"data":[${content}]}`, { entity: "x", time: "y" })).toContain('The first has "item"');
  });

  test("an object with two arrays of rows needs --rows-at", async () => {
    const content = JSON.stringify({ views: [{ item: "a", time: DAY }], likes: [{ item: "b", time: DAY }] });
    expect(await refusal(content)).toContain("--rows-at");
    expect(await entities(content, { rowsAt: "likes" })).toEqual(["b"]);
    expect(await refusal(content, { rowsAt: "shares" })).toStartWith("--rows-at:");
  });

  test("an array that was cut short is refused", async () => {
    expect(await refusal(`[{"item":"a","time":"${DAY}"},`, { skipBadRows: true })).toContain("cut short");
  });

  test("rows are the same wherever the text is split", () => {
    const rows = [{ a: '\\"]}', b: [[], {}] }, "s,]", 12.5, null, [1, 2]];
    const text = JSON.stringify({ 'k"[': { rows } });
    for (let at = 0; at <= text.length; at++) {
      const found = [];
      const splitter = new JsonSplitter("file", true, (row, _line, path) => found.push([path, JSON.parse(row)]));
      splitter.push(text.slice(0, at));
      splitter.push(text.slice(at));
      splitter.end();
      expect(found).toEqual(rows.map((row) => ['k\\"[.rows', row]));
    }
  });
});

describe("signals and shapes", () => {
  test("a signal comes from a column, in any case", async () => {
    const content = `item,time,Action\na,${DAY},View\nb,${DAY},Add to cart\n`;
    expect(await readField("signal", content, { signal: undefined, signalColumn: "action" })).toEqual([
      "view",
      "add_to_cart",
    ]);
  });

  test("a column with hundreds of values is not taken for signals", async () => {
    const content = `item,time\n${Array.from({ length: 300 }, (_, index) => `p${index},${DAY}\n`).join("")}`;
    expect(await refusal(content, { signal: undefined, signalColumn: "item", skipBadRows: true })).toContain("256");
  });

  test("events as the API takes them need no flags; other files give no column unasked", async () => {
    const event = { entity: "a", signal: "like", kind: "creator", user: "u", weight: 3, time: 1735689600000, id: "e" };
    const none = { signal: undefined, entity: undefined, time: undefined };
    expect((await readFile(JSON.stringify(event), none)).events).toEqual([event]);
    const { events } = await readFile(JSON.stringify(event), { entity: "entity" });
    expect(events).toEqual([{ entity: "a", signal: "view", kind: "item", time: event.time }]);
  });
});

describe("files", () => {
  test.each([
    ["is empty", " \n"],
    ["save the sheet as CSV", "PK\x03\x04rest"],
    ["incomplete gzip", gzipSync(`item,time\n${`a,${DAY}\n`.repeat(99)}`).subarray(0, -9)],
    ["longer than 8 MiB", `item,time\n${"x".repeat(9 << 20)}`],
  ])("a refusal says: %s", async (message, content) => {
    expect(await refusal(content)).toContain(message);
  });

  test("a file that changes after its check gives no batch", async () => {
    using folder = scratch();
    const path = folder.file("rows.csv", "item\na\n");
    const source = await Source.open(path);
    const table = new Table(source, [{ flag: "--entity", name: "item" }], {}, quietReporter());
    await table.check(table.ids(0));
    appendFileSync(path, "b\n");
    await expect(table.batches(table.ids(0), 10).next()).rejects.toThrow("changed while");
    await source.close();
  });
});
