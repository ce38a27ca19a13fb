import { expect, setDefaultTimeout, test } from "bun:test";
import { readField, refusal } from "./read-file.ts";

setDefaultTimeout(60_000);

const file = (...times) => `item\ttime\n${times.map((time) => `a\t${time}\n`).join("")}`;
const read = async (times, flags) =>
  (await readField("time", file(...times), flags)).map((time) => new Date(time).toISOString());

test.each([
  "2025-03-04T17:06:00Z",
  "2025-03-04t17:06:00.000000z",
  "2025-03-04 17:06",
  "2025-03-04 17:06:00,000",
  "2025-03-04 17:06:00 UTC",
  "2025-03-04 17:06:00+00",
  "2025-03-04T22:36:00+05:30",
  "2025-03-04 12:06:00 -0500",
  "2025-03-04 17:06:00 +0000 UTC",
  "2025-03-04T18:06+01:00[Europe/Paris]",
  "2025/3/4 17:06",
  "2025年3月4日 17:06",
  "20250304T170600Z",
  "20250304170600",
  "04.03.2025 17:06",
  "4 Mar 2025 17:06",
  "04-MAR-25 5:06 pm",
  "4th March 2025, 17:06",
  "March 4, 2025 at 5:06\u202fPM",
  "Tue, 04 Mar 2025 09:06:00 PST",
  "Tue Mar  4 17:06:00 UTC 2025",
  "Tue Mar 04 2025 18:06:00 GMT+0100 (Central European Standard Time)",
  "04/Mar/2025:10:06:00 -0700",
  "1741107960",
  "1741107960.0",
  "1741107960000",
  "1.74110796e+12",
  "1741107960000000",
  "1741107960000000000",
])("%s is read", async (time) => {
  expect(await read([time])).toEqual(["2025-03-04T17:06:00.000Z"]);
});

test("a date alone is its midnight, and 12 AM is too", async () => {
  const times = await read(["2025-03-04", "20250304", "Mar 4, 2025 12:00 AM", "2025-03-04 12:00 PM"]);
  expect(times.map((time) => time.slice(8, 13))).toEqual(["04T00", "04T00", "04T00", "04T12"]);
});

test("fractions of a second are kept to the microsecond", async () => {
  const times = file("2025-03-04 17:06:00.123", "2025-03-04 17:06:00.12325", "1741107960123250", "1741107960.12325");
  expect(await readField("time", times)).toEqual([1741107960123, ...Array(3).fill(1741107960123.25)]);
});

test.each(["2025-02-30 10:00:00", "2025-03-04 24:10:00", "13/13/2025", "2025-03-04 13:00 PM", "17:06", "Mar 4", "n/a"])(
  "%s is a bad row",
  async (time) => {
    expect(await refusal(file("2025-01-01", time))).toContain(`line 3, column time: "${time}" is not a time`);
  },
);

test("03/04/2025 stops the import, even when bad rows are skipped, until a flag settles it", async () => {
  const message = await refusal(file("01/01/2025", "03/04/2025"), { skipBadRows: true });
  expect(message).toContain('line 3, column time: "03/04/2025" is ambiguous');
  expect(message).toContain("--date-order dmy for 2025-04-03, or --date-order mdy for 2025-03-04");
  expect(await read(["03/04/2025"], { dateOrder: "mdy" })).toEqual(["2025-03-04T00:00:00.000Z"]);
  expect(await read(["03/04/25"], { dateOrder: "ymd" })).toEqual(["2003-04-25T00:00:00.000Z"]);
});

test("the last row of a long file settles the order of all before it", async () => {
  const times = await read([...Array(9000).fill("03/04/2025"), "03/13/2025"]);
  expect(new Set(times)).toEqual(new Set(["2025-03-04T00:00:00.000Z", "2025-03-13T00:00:00.000Z"]));
});

test("a date that is in the future only in the wrong order is not a bad row", async () => {
  expect(await read(["1/1/26", "12/13/25"])).toEqual(["2026-01-01T00:00:00.000Z", "2025-12-13T00:00:00.000Z"]);
  expect(await refusal(file("02/01/2026", "12/13/2025"))).toContain('"02/01/2026" is in the future');
});

test("rows that disagree on the order stop the import; with the flag, the odd one is a bad row", async () => {
  const times = ["13/01/2025", "01/14/2025"];
  expect(await refusal(file(...times), { skipBadRows: true })).toMatch(/line 3.*mdy.*line 2.*dmy/);
  expect(await read(times, { dateOrder: "dmy", skipBadRows: true })).toEqual(["2025-01-13T00:00:00.000Z"]);
});

test("--timezone follows summer time, and leaves times that name a zone alone", async () => {
  const times = ["2025-01-15 12:00:00", "2025-07-15 12:00:00", "2025-03-09 03:00:00", "2025-07-15T12:00:00Z"];
  const instants = await read(times, { timezone: "America/New_York" });
  expect(instants.map((time) => time.slice(11, 13))).toEqual(["17", "16", "07", "12"]);
  expect(await read([times[0]], { timezone: "+05:30" })).toEqual(["2025-01-15T06:30:00.000Z"]);
  expect(await refusal(file(times[0]), { timezone: "Mars/Olympus" })).toStartWith("--timezone:");
});

test("every hour of a year comes back from the wall clock of a zone", async () => {
  for (const timezone of ["Australia/Lord_Howe", "Europe/London"]) {
    const wall = new Intl.DateTimeFormat("sv-SE", { timeZone: timezone, dateStyle: "short", timeStyle: "medium" });
    const instants = Array.from({ length: 8760 }, (_, hour) => Date.UTC(2024, 0, 1, hour));
    const content = file(...instants.map((ms) => wall.format(ms)));
    const earlier = await readField("time", content, { timezone, repeatedHour: "earlier" });
    const later = await readField("time", content, { timezone, repeatedHour: "later" });
    expect(instants.filter((ms, index) => earlier[index] !== ms && later[index] !== ms)).toEqual([]);
    expect(earlier.some((ms, index) => ms < later[index])).toBe(true);
  }
});

test("an hour that clocks repeated or skipped is not guessed at", async () => {
  const flags = { timezone: "Europe/London" };
  expect(await refusal(file("2025-10-26 01:30:00"), flags)).toContain("--repeated-hour");
  expect(await refusal(file("2025-03-30 01:30:00"), flags)).toContain("skipped");
});

test("a zone's abbreviation that has several meanings needs --timezone", async () => {
  expect(await refusal(file("2025-03-04 17:06 IST"))).toContain("--timezone");
  expect(await read(["2025-03-04 17:06 IST"], { timezone: "Asia/Kolkata" })).toEqual(["2025-03-04T11:36:00.000Z"]);
});

test("a spreadsheet's day numbers and small epoch times need --time-unit", async () => {
  expect(await refusal(file("45720.7125"))).toContain("--time-unit spreadsheet for 2025-03-04");
  expect(await read(["45720.7125"], { timeUnit: "spreadsheet" })).toEqual(["2025-03-04T17:06:00.000Z"]);
  expect(await refusal(file("60"))).toContain("--time-unit");
  expect(await read(["60"], { timeUnit: "s" })).toEqual(["1970-01-01T00:01:00.000Z"]);
});

test("an epoch time that a spreadsheet has rounded is refused", async () => {
  expect(await refusal(file("1.74111E+12"))).toContain("rounded");
});
