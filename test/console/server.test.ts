import { expect } from "bun:test";
import { Hono } from "hono";
import { mount } from "hono/mount";
import { browserTests, eventually, region, rowsOf, sees } from "./browser.ts";

const test = browserTests();
const views = (count) => Array.from({ length: count }, (_, entity) => ({ entity, signal: "view" }));

test("a key is asked for, refused with the reason, kept for the tab, and forgotten", async ({ serve, visit }) => {
  const { db, url } = await serve();
  await db.record({ entity: "secret-post", signal: "view" });
  const writer = await db.keys.create({ name: "writer", scopes: ["write"] });
  const reader = await db.keys.create({ name: "reader", scopes: ["read"] });
  const page = await visit(`${url}/#/entity?id=secret-post`, { failures: /status of 40[13]/ });
  async function enter(key) {
    await page.locator("input[type=password]:focus").waitFor();
    await page.keyboard.type(key);
    await page.keyboard.press("Enter");
  }
  await sees(page, "This database needs a key");
  expect(await page.getByRole("alert").count()).toBe(0);
  await enter("wrong");
  await sees(page.getByRole("alert"), "the key is unknown or revoked");
  await enter(writer.key);
  await sees(page.getByRole("alert"), "needs a key with the read scope");
  await enter(` ${reader.key} `);
  await region(page, "Measures").waitFor();

  await page.reload();
  await region(page, "Measures").waitFor();
  expect(page.url() + (await page.content())).not.toContain(reader.key);
  await page.getByRole("button", { name: "Forget key" }).click();
  await sees(page, "This database needs a key");
  expect(await page.evaluate(() => sessionStorage.length + localStorage.length)).toBe(0);
  await page.getByRole("link", { name: "API" }).click();
  await sees(page, "/v1/events");
});

test("the console works under a prefix, with or without the final slash", async ({ serve, visit }) => {
  const { db, url } = await serve({ wrap: (fetch) => new Hono().all("/tools/db/*", mount(fetch)).fetch });
  await db.record({ entity: "post-1", signal: "view" });
  for (const path of ["/tools/db", "/tools/db/"]) {
    const page = await visit(url + path);
    await page.getByRole("link", { name: "post-1" }).click();
    await sees(region(page, "Why this score"), "Under 1 d");
    await page.getByRole("link", { name: "API" }).click();
    await page.getByRole("link", { name: "/v1/schema" }).click();
    await sees(page, `curl '${url}/tools/db/v1/schema'`);
  }
});

test("health adds up the shards, and follows the ingest", async ({ serve, visit }) => {
  const other = await serve();
  const { db, url } = await serve();
  const ownStats = db.stats.bind(db);
  db.stats = () => ({ shards: [...ownStats().shards, { ...other.db.stats().shards[0], shard: 5 }] });
  const page = await visit(`${url}/#/health`);
  await sees(page, "No events are stored yet");
  await sees(page.getByRole("status"), "Taking writes");

  await db.record(views(30));
  await db.checkpoint();
  await other.db.record(views(12));
  await sees(region(page, "Ingest rate"), "42 events, 0 duplicates");
  expect(Number.parseFloat(await region(page, "Ingest rate").locator("strong").innerText())).toBeGreaterThan(0);
  expect((await rowsOf(page, "Tiers")).map((row) => row.slice(0, 2))).toEqual([["item", "42"]]);
  const shards = (await rowsOf(page, "Shards")).map((row) => [row[0], row[6], row[8] === "None yet"]);
  expect(shards).toEqual([
    ["0", "30", false],
    ["5", "12", true],
  ]);
  await sees(region(page, "Median sync"), /≤ .*s/);
});

test("health says why writes are refused, and an outage keeps the last figures", async ({ serve, visit }) => {
  const { db, url } = await serve();
  Object.defineProperty(db, "failure", { value: { code: "disk_full", message: "no room" }, configurable: true });
  const page = await visit(`${url}/#/health`, { failures: /status of 503|DISCONNECTED/ });
  await sees(page.getByRole("alert"), "writes are refused: no room");
  await sees(page.getByRole("status"), "Refusing writes");

  delete db.failure;
  await page.context().setOffline(true);
  await sees(page.getByRole("alert"), "The server does not answer");
  await sees(page.getByRole("status"), "State unknown");
  expect(await rowsOf(page, "Shards")).toHaveLength(1);
  await page.context().setOffline(false);
  await sees(page.getByRole("status"), "Taking writes");
  expect(await page.getByRole("alert").count()).toBe(0);
});

test("pausing stops the requests, and resuming catches up", async ({ serve, visit }) => {
  const { db, url } = await serve();
  const page = await visit(`${url}/#/health`);
  await page.clock.install();
  await page.reload();
  await sees(page, "0 events, 0 duplicates");
  await page.getByRole("button", { name: "Pause updates" }).click();
  await page.getByRole("button", { name: "Resume updates" }).waitFor();
  await page.evaluate(() => {
    const { fetch } = window;
    window.reads = 0;
    window.fetch = (url, init) => {
      if (url.endsWith("/stats")) window.reads++;
      return fetch(url, init);
    };
  });
  await page.clock.runFor(10_000);
  expect(await page.evaluate(() => window.reads)).toBe(0);
  await db.record(views(3));
  await page.getByRole("button", { name: "Resume updates" }).click();
  await sees(page, "3 events, 0 duplicates");
  expect(await page.evaluate(() => window.reads)).toBeGreaterThan(0);
});

test("the reference lists, opens and filters every operation", async ({ serve, visit }) => {
  const { url } = await serve();
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  const operations = Object.values(paths).flatMap(Object.values);
  const page = await visit(`${url}/#/api?operation=recordEvents`);
  await eventually(() => page.locator(".operation").count(), operations.length);
  await sees(page, "weight number optional, 1 by default");
  await sees(page, "Answer 202");
  await page.getByRole("link", { expanded: true }).click();
  await page.locator(".details").waitFor({ state: "detached" });
  for (const { operationId, description } of operations) {
    const text = await page.evaluate(async (name) => {
      location.hash = `#/api?operation=${name}`;
      await new Promise((resolve) => addEventListener("hashchange", () => setTimeout(resolve), { once: true }));
      return document.querySelector(".details").textContent;
    }, operationId);
    expect(text).toStartWith(description.replaceAll("`", ""));
  }
  await page.getByLabel("Filter").fill("get disputes");
  await eventually(() => page.locator(".operation .path").allInnerTexts(), ["/v1/disputes"]);
});
