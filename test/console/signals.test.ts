import { expect } from "bun:test";
import { browserTests, eventually, MARKUP, region, rowsOf, sees } from "./browser.ts";

const test = browserTests();
const HOUR_MS = 3_600_000;
const NEWEST_MS = Date.parse("2010-12-09T20:00:00Z");

const sale = (entity, hoursAgo, weight) => ({
  entity,
  signal: "purchase",
  weight,
  time: NEWEST_MS - hoursAgo * HOUR_MS,
});

/** With a half-life of 24h, the lamp scores 10 + 40/2 + 16/4 = 34, the mug 64/8 = 8 and the vase -3. */
const SALES = [
  sale("lamp", 0, 10),
  sale("lamp", 24, 40),
  sale("lamp", 48, 16),
  sale("mug", 72, 64),
  sale("vase", 0, -3),
];

test("an empty database says how to fill it, and the list then follows the writes", async ({ serve, visit }) => {
  const { db, url } = await serve();
  const page = await visit(`${url}/#/top?by=like.count.all`);
  await sees(page, "No events yet");
  await sees(page, `curl ${url}/v1/events`);

  await db.record({ entity: "first", signal: "like" });
  await eventually(() => rowsOf(page, "Top list"), [["1", "first", "1"]]);
  await db.record([1, 2].map(() => ({ entity: "second", signal: "like" })));
  await eventually(() => region(page, "Top list").getByRole("link").allInnerTexts(), ["second", "first"]);
  const peaks = async () =>
    (await page.locator(".sparkline title").allTextContents()).map((text) => text.split(",")[0]);
  await eventually(peaks, ["Peak 2", "Peak 1"]);
  expect(await page.getByText("Shown as of").count()).toBe(0);
});

test("a half-life under an hour is charted from the values that the page sees", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.defineSignal("ping", { halfLives: ["30m"] });
  await db.record({ entity: "a", signal: "ping", weight: 3 });
  const page = await visit(url);
  await sees(page, "Their values since this page opened");
  const reading = async () =>
    Math.round((await page.getByRole("slider").getAttribute("aria-valuetext")).split(" ").at(-1));
  await eventually(reading, 3);
  await db.record({ entity: "a", signal: "ping", weight: 4 });
  await eventually(reading, 7);
  await page.getByRole("slider").press("Home");
  await page.getByRole("slider").press("ArrowRight");
  await eventually(reading, 3);
});

test("old data opens on its own time, and every choice is in the URL", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record([...SALES, { kind: "shop", entity: "north", signal: "view", time: NEWEST_MS }]);
  const page = await visit(url);
  const values = async () => (await rowsOf(page, "Top list")).map(([, entity, value]) => `${entity} ${value}`);
  await eventually(values, ["lamp 34", "mug 8", "vase -3"]);
  await sees(page, "Shown as of the newest event, 9 Dec 2010, 20:00 UTC");
  await sees(region(page, "Leaders"), "Total since 2 Dec, 21:00 UTC");
  await page.getByRole("radio", { name: "48h" }).click();
  const sparklines = ["Peak 40, latest 10", "Peak 0, latest 0", "Peak 0, latest -3"];
  await eventually(() => page.locator(".sparkline title").allTextContents(), sparklines);

  await page.getByRole("radio", { name: "sum" }).click();
  await page.getByRole("radio", { name: "all" }).click();
  await eventually(values, ["lamp 66", "mug 64", "vase -3"]);
  expect(new URL(page.url()).hash).toBe("#/top?range=48h&kind=item&by=purchase.sum.all");
  await page.goBack();
  await page.reload();
  await eventually(values, ["lamp 10", "vase -3"]);

  await page.getByRole("button", { name: "Show as of now" }).click();
  await sees(page, "No item has a purchase event in the last 24h.");
  await page.getByLabel("Kind").selectOption("shop");
  await eventually(values, ["north 1"]);
});

test("an entity shows its history, its score by age, its metadata and every measure", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record(SALES);
  await db.entities.put({ entity: "lamp", metadata: { title: "Desk lamp", sizes: [1, 2] } });
  await db.entities.putEdge({ entity: "lamp", type: "goes-with", target: "vase", weight: 2 });
  const page = await visit(url);
  await sees(region(page, "Top list"), "Desk lamp");
  await page.getByRole("link", { name: "lamp" }).click();

  await eventually(
    async () => (await rowsOf(page, "Why this score")).slice(0, 3),
    [
      ["Under 1 d", "1", "10", "10", "29%"],
      ["1 d to 2 d", "1", "40", "20", "59%"],
      ["2 d to 3 d", "1", "16", "4", "12%"],
    ],
  );
  expect(await rowsOf(page, "purchase")).toEqual([
    ["count", "1", "1", "3", "3", "3"],
    ["sum", "10", "10", "66", "66", "66"],
    ["velocity", "1", "0.0417", "0.0179", "0.00417", "–"],
  ]);
  expect((await region(page, "purchase").locator("dd").allInnerTexts()).slice(0, 2)).toEqual(["10.00", "34"]);
  expect((await region(page, "Metadata").locator("dd").allInnerTexts()).sort()).toEqual(["Desk lamp", "[1,2]"]);
  await eventually(() => rowsOf(page, "Edges"), [["goes-with", "item vase", "2"]]);
  expect(await page.title()).toBe("lamp · ebbdb");

  const reading = () => page.getByRole("slider").getAttribute("aria-valuetext");
  await eventually(reading, "Total since 2 Dec, 21:00 UTC: purchase 66");
  await page.getByRole("radio", { name: "30d" }).click();
  await eventually(reading, "Total since 10 Nov 2010: purchase 66");
  await page.getByRole("slider").press("ArrowLeft");
  await eventually(reading, "8 Dec 2010: purchase 40");
});

test("a score of too many events to read is split by rollups, and said to be estimated", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record([sale("lamp", 0, 1), ...Array.from({ length: 2000 }, () => sale("lamp", 35.5, 1))]);
  const page = await visit(`${url}/#/entity?id=lamp`);
  const adds = (2000 * 2 ** (-35.5 / 24)).toFixed(1);
  await eventually(
    async () => (await rowsOf(page, "Why this score"))[1],
    ["1 d to 2 d", "2,000", "2,000", adds, ">99%"],
  );
  await sees(page, "Its parts are estimated");
});

test("a profile ranks for a user, and explains each term", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record(SALES);
  const terms = [
    { name: "sales", measure: "purchase.score.24h" },
    { name: "saved", edge: "saves", weight: 32 },
  ];
  await db.defineProfile("shelf", { terms });
  await db.entities.putEdge({ kind: "user", entity: "u7", type: "saves", target: "mug" });
  const page = await visit(url);
  await page.getByLabel("Rank by").selectOption({ label: "shelf" });
  await page.getByLabel("For user").fill("u7");
  await page.keyboard.press("Enter");
  await eventually(async () => (await rowsOf(page, "Top list"))[0], ["1", "mug", "40"]);
  await page.getByRole("link", { name: "mug" }).click();
  await eventually(
    async () => (await rowsOf(page, "Why this score")).map((row) => row.slice(1)),
    [
      ["8", "8", "20%"],
      ["1", "32", "80%"],
    ],
  );
  await page.getByRole("rowheader", { name: "saved 32 × user's saves edge" }).waitFor();
});

test("IDs and metadata that hold HTML or URL syntax stay text", async ({ serve, visit }) => {
  const { db, url } = await serve();
  const ids = [MARKUP, "a/b?c=d&e#f %2F+ü", "__proto__"];
  await db.record(ids.map((entity) => ({ entity, signal: "view" })));
  for (const entity of ids) await db.entities.put({ entity, metadata: { title: MARKUP, [MARKUP]: [MARKUP] } });
  const page = await visit(url);
  for (const id of ids) {
    await eventually(() => page.locator(".entity .muted").allTextContents(), [MARKUP, MARKUP, MARKUP]);
    expect(await page.locator("img").count()).toBe(0);
    await page.getByRole("link", { name: id, exact: true }).click();
    await sees(region(page, "Metadata"), JSON.stringify([MARKUP]));
    expect(await page.locator("h1").textContent()).toBe(id);
    expect(await page.locator("img").count()).toBe(0);
    await page.goBack();
  }
});

test("a wrong link says what is wrong", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record(SALES);
  const page = await visit(url, { failures: /status of 40[04]/ });
  const cases = [
    ["top?by=purchse.score.24h", /"purchse" is not a defined signal.*purchase/],
    ["top?profile=nope", '"nope" is not defined'],
    ["entity?id=LAMP", "No such item"],
    ["elsewhere", "No such page"],
    ["entity?id=..", "No such item"],
  ];
  for (const [route, text] of cases) {
    await page.goto(`${url}/#/${route}`);
    await sees(page, text);
  }
});

test("the keyboard alone gets from the list to an entity", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record(SALES);
  const page = await visit(url);
  const focused = () => page.evaluate(() => (document.activeElement.labels?.[0] ?? document.activeElement).textContent);
  async function tabTo(text) {
    for (let presses = 0; presses < 20 && (await focused()) !== text; presses++) await page.keyboard.press("Tab");
    expect(await focused()).toBe(text);
  }
  await page.getByRole("link", { name: "lamp" }).waitFor();
  await page.keyboard.press("Tab");
  expect(await focused()).toBe("Skip to content");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Tab");
  expect(await focused()).toBe("Kind");
  await tabTo("score");
  await page.keyboard.press("ArrowRight");
  await sees(region(page, "Top list"), "purchase.count.24h");
  expect(await focused()).toBe("count");
  await tabTo("vase");
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "vase" }).waitFor();
  expect(await page.evaluate(() => document.activeElement.tagName)).toBe("MAIN");
});

test("a list that moves keeps the focus on its row", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record(SALES);
  const page = await visit(url);
  await page.getByRole("link", { name: "vase" }).focus();
  await db.record(sale("vase", 0, 100));
  await eventually(() => region(page, "Top list").getByRole("link").allInnerTexts(), ["vase", "lamp", "mug"]);
  expect(await page.evaluate(() => document.activeElement.textContent)).toBe("vase");
});
