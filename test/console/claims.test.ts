import { expect } from "bun:test";
import { createSigner, generateAgentKeys } from "../../src/index.ts";
import { browserTests, eventually, MARKUP, region, rowsOf, sees } from "./browser.ts";

const test = browserTests();

/** Has a new agent assert each object, in this order. */
async function assertAll(db, question, objects) {
  const agents = [];
  for (const [index, object] of objects.entries()) {
    const signer = await createSigner((await generateAgentKeys()).secretKey);
    await db.claims.assert(await signer.assertion({ ...question, object, time: Date.UTC(2020, 0, 1 + index) }));
    agents.push(signer.agent);
  }
  return agents;
}

test("a dispute leads to its candidates, with the lenses side by side", async ({ serve, visit }) => {
  const { db, url } = await serve();
  const agents = await assertAll(db, { subject: "pluto", predicate: "class" }, ["planet", "planet", "planet", "dwarf"]);
  for (const [index, agent] of agents.entries()) await db.claims.setTrust(agent, index < 3 ? 0.1 : 0.7);
  await db.claims.setPack("experts", agents.slice(3));
  const page = await visit(`${url}/#/claims`);
  // The entropy of 3 against 1 is 0.811 bits.
  await eventually(() => rowsOf(page, "Disputes"), [["pluto", "class", "2", "4", "81%"]]);
  await page.getByRole("link", { name: "pluto" }).click();

  const verdicts = () => page.locator(".lenses strong").allInnerTexts();
  await eventually(verdicts, ["dwarf", "planet", "dwarf", "planet", "No winner"]);
  await sees(region(page, "authority"), "dissents");
  await sees(region(page, "skeptic"), "81% conflict");
  expect((await rowsOf(page, "Candidates")).map((row) => row.slice(0, 5))).toEqual([
    ["planet", "3", "3", "75%", "30%"],
    ["dwarf", "1", "1", "25%", "70%"],
  ]);
  await eventually(async () => (await rowsOf(page, "Assertions")).length, 4);

  await page.getByLabel("Agents").selectOption("experts");
  await eventually(verdicts, ["dwarf", "dwarf", "dwarf", "dwarf", "No winner"]);
});

test("claims that hold HTML stay text, and are found by subject or by predicate", async ({ serve, visit }) => {
  const { db, url } = await serve();
  const predicate = `is ${MARKUP}`;
  await assertAll(db, { subject: MARKUP, predicate, source: MARKUP }, [MARKUP, MARKUP, { html: MARKUP }]);
  const page = await visit(`${url}/#/claims`);
  await region(page, "Browse by predicate").getByRole("link", { name: predicate }).click();
  await eventually(() => rowsOf(page, "Answers"), [[MARKUP, MARKUP, "67%", "92%"]]);

  await page.getByLabel("Predicate", { exact: true }).fill("");
  await page.getByLabel("Subject").fill(MARKUP);
  await page.keyboard.press("Enter");
  await region(page, "Predicates").getByRole("link", { name: predicate }).click();
  const objects = async () => (await rowsOf(page, "Candidates")).map(([object]) => object);
  await eventually(objects, [MARKUP, JSON.stringify({ html: MARKUP })]);
  await sees(region(page, "Assertions"), MARKUP);
  expect(await page.locator("h1").textContent()).toBe(MARKUP);
  expect(await page.locator("img").count()).toBe(0);
});

test("disputes come in pages", async ({ serve, visit }) => {
  const { db, url } = await serve();
  for (let index = 10; index < 31; index++) await assertAll(db, { subject: `s${index}`, predicate: "p" }, [1, 2]);
  const page = await visit(`${url}/#/claims`);
  await page.getByRole("button", { name: "Next page" }).click();
  await eventually(() => rowsOf(page, "Disputes"), [["s30", "p", "2", "2", "100%"]]);
});

test("each way of finding no claim says so", async ({ serve, visit }) => {
  const { url } = await serve();
  const page = await visit(`${url}/#/claims`, { failures: /status of 404/ });
  await sees(page, "ebbdb import-votes");
  const cases = [
    ["subject=x", "No claims about this subject"],
    ["predicate=y", "No claims with this predicate"],
    ["subject=x&predicate=y", "No standing assertion"],
  ];
  for (const [query, text] of cases) {
    await page.goto(`${url}/#/claims?${query}`);
    await sees(page, text);
  }
});
