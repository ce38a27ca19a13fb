import { expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { newFolder } from "../support/folders.ts";
import { EBBDB, runCommand } from "../support/server.ts";
import { browserTests, eventually, region, rowsOf, sees } from "./browser.ts";

const browserTest = browserTests();
const leftIn = (folder) => readdirSync(folder.path).filter((name) => name.startsWith("ebbdb") || name === "data");

/** Runs `ebbdb demo` with `folder` as both its working and its temporary directory. */
async function startDemo(folder) {
  const env = { PATH: process.env.PATH, TMPDIR: folder.path, EBBDB_REALM: "of-a-real-database" };
  const child = spawn(EBBDB[0], [...EBBDB.slice(1), "demo", "--port", "0"], { cwd: folder.path, env });
  const exited = once(child, "close").then(([code]) => code);
  let notes = "";
  child.stderr.on("data", (text) => (notes += text));
  const [line] = await Promise.race([once(child.stdout, "data"), exited.then(() => Promise.reject(new Error(notes)))]);
  function stop(signal) {
    child.kill(signal);
    return exited;
  }
  return { url: /http\S+/.exec(line)[0], notes: () => notes, stop, [Symbol.asyncDispose]: () => stop("SIGKILL") };
}

test.each([
  ["SIGINT", 0],
  ["SIGHUP", 130],
])(
  "the demo says that it is generated, has weeks of history and live traffic, and leaves nothing after %s",
  async (signal, code) => {
    using folder = newFolder();
    await using demo = await startDemo(folder);
    const read = async (path) => (await fetch(`${demo.url}/v1/${path}`)).json();
    expect((await read("entities/item/post-01/history?signal=view&grain=day")).buckets.length).toBeGreaterThan(21);
    const leaders = async (by) => (await read(`top?by=${by}`)).results.map(({ entity }) => entity);
    expect(await leaders("view.score.1h")).not.toEqual(await leaders("view.score.7d"));
    const accepted = async () => (await read("stats")).shards[0].signals.acceptedEvents;
    const before = await accepted();
    await eventually(async () => (await accepted()) > before, true);

    expect(leftIn(folder)).toHaveLength(1);
    expect(await demo.stop(signal)).toBe(code);
    expect(demo.notes()).toEndWith("All of its data is generated; Ctrl-C stops the demo and deletes it.\n");
    expect(leftIn(folder)).toEqual([]);
  },
  60_000,
);

test("a demo whose port is taken says so and leaves nothing", async () => {
  using folder = newFolder();
  await using taken = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response() });
  const { code, stderr } = await runCommand(["demo", "--port", `${taken.port}`], { env: { TMPDIR: folder.path } });
  expect(code).not.toBe(0);
  expect(stderr).toMatch(new RegExp(`error: .*${taken.port}`));
  expect(leftIn(folder)).toEqual([]);
}, 60_000);

browserTest("every page of the demo is alive, fits a phone, and follows the colour scheme", async ({ visit }) => {
  using folder = newFolder();
  await using demo = await startDemo(folder);
  const page = await visit(demo.url, {
    failures: /Multiple readback/,
    viewport: { width: 360, height: 740 },
    isMobile: true,
    colorScheme: "dark",
  });
  const pages = [
    ["top", "Top list"],
    ["entity?id=post-01&profile=home&user=user-01", "Why this score"],
    ["top?kind=query", "Top list"],
    ["claims", "Disputes"],
    ["top?profile=rising", "Top list"],
    ["claims?subject=post-03&predicate=topic", "Candidates"],
    ["health", "Tiers"],
  ];
  for (const [route, name] of pages) {
    await page.goto(`${demo.url}/#/${route}`);
    await eventually(async () => (await rowsOf(page, name)).length > 1, true);
    await sees(page, "All traffic and claims here are generated");
    expect(await page.evaluate(() => document.documentElement.scrollWidth), route).toBe(360);
  }

  const hasInk = (canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((red, index) => index % 4 === 0 && data[index + 3] === 255 && data[index + 1] > red + 80);
  };
  await eventually(() => region(page, "Ingest").locator("canvas").evaluate(hasInk), true);
  const brightness = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  expect(await brightness()).toBeLessThan(50);
  await page.emulateMedia({ colorScheme: "light" });
  expect(await brightness()).toBeGreaterThan(200);
  await page.close();
});
