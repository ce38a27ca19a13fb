import { afterAll, expect, test } from "bun:test";
import { chromium } from "playwright-core";
import { createHandler } from "../../routes/handler.ts";
import { open } from "../../src/index.ts";

const executablePath = ["chromium", "chromium-browser", "google-chrome"].map((name) => Bun.which(name)).find(Boolean);
const QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"].map((name) => `--disable-${name}`);
const WAIT_MS = 30_000;

/** Text that would add an element, and ask another origin for it, if it were ever taken for markup. */
export const MARKUP = `<img src=//127.0.0.1:9/x onerror="document.title='run'"></script>&amp;`;

/**
 * Gives a file its `test`, whose body gets `visit(url, options)`, which opens a page. A test fails if one of its pages
 * logs an error, breaks the content security policy or asks another origin for anything. Chromium logs every answer
 * that is not a success, so `options.failures` matches the lines that the test provokes.
 */
export function browserTests() {
  if (!executablePath) return (name, body) => test.skip(`${name} (skipped: needs chromium on PATH)`, body);
  let launched;
  afterAll(async () => (await launched)?.close(), WAIT_MS);

  async function run(body) {
    launched ??= chromium.launch({ executablePath, args: QUIET });
    const browser = await launched;
    const problems = [];
    const visit = async (url, { failures, ...options } = {}) => {
      const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options });
      page.setDefaultTimeout(WAIT_MS);
      page.on("pageerror", (error) => problems.push(error.stack));
      page.on("console", (line) => {
        if (["error", "warning"].includes(line.type()) && !failures?.test(line.text())) problems.push(line.text());
      });
      page.on("request", (request) => {
        if (new URL(request.url()).origin !== new URL(url).origin) problems.push(`asked for ${request.url()}`);
      });
      await page.goto(url);
      return page;
    };
    await using servers = new AsyncDisposableStack();
    try {
      await body({ visit, serve: async (options) => servers.use(await serveInMemory(options)) });
      expect(problems).toEqual([]);
    } finally {
      for (const context of browser.contexts()) await context.close();
    }
  }
  return (name, body) => test(name, () => run(body), 4 * WAIT_MS);
}

/** Serves a new database. `wrap` may stand between the browser and the handler. */
async function serveInMemory({ wrap = (fetch) => fetch, ...options } = {}) {
  const db = await open(":memory:");
  const handler = createHandler(db, { allowAnonymous: true, logLevel: "silent", ...options });
  const server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: wrap(handler.fetch) });
  async function close() {
    await server.stop(true);
    await db.close();
  }
  return { db, url: server.url.origin, [Symbol.asyncDispose]: close };
}

/** Reads until the result equals `expected`, since a page fills in as its answers arrive. */
export async function eventually(read, expected) {
  const deadlineMs = Date.now() + WAIT_MS;
  let actual = await read();
  while (!Bun.deepEquals(actual, expected) && Date.now() < deadlineMs) {
    await Bun.sleep(25);
    actual = await read();
  }
  expect(actual).toEqual(expected);
}

/** A titled part of a page. */
export const region = (page, name) => page.getByRole("region", { name, exact: true });

/** The text of each cell that has any, for each row of the tables in a part of a page. */
export const rowsOf = (page, name) =>
  region(page, name)
    .locator("tbody tr")
    .evaluateAll((rows) =>
      rows.map((row) =>
        [...row.cells].map((cell) => (cell.querySelector("svg") ? "" : cell.textContent)).filter(Boolean),
      ),
    );

/** Waits for text to show. */
export const sees = (scope, text) => scope.getByText(text).first().waitFor();
