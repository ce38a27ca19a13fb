import { expect, setDefaultTimeout } from "bun:test";
import { readFileSync } from "node:fs";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand, startServer } from "../support/server.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";

setDefaultTimeout(120_000);

const COLUMNS = "--signal purchase --entity StockCode --time InvoiceDate --weight Quantity --user CustomerID";

async function run(...args) {
  const { code, stdout, stderr } = await runCommand(args);
  expect(code, stderr).toBe(0);
  return stdout;
}

const importRetail = (...target) => run("import", sharedPath("events/retail.csv"), ...COLUMNS.split(" "), ...target);

/** Compares each list with the one that was computed by brute force. */
async function expectLists(top, count = 11) {
  const expected = JSON.parse(readFileSync(sharedPath("events/retail.expected.json"), "utf8"));
  expect(Object.keys(expected.top)).toHaveLength(11);
  for (const [by, list] of Object.entries(expected.top).slice(0, count)) {
    const { results } = await top(by, expected.at);
    const near = list.map(({ entity, value }) => ({ entity, value: expect.closeTo(value, 6) }));
    expect(results, by).toEqual(near);
  }
}

const overHttp = (server) => async (by, at) => (await fetch(`${server.url}/v1/top?by=${by}&at=${at}&limit=10`)).json();

testWithSharedData("real sales give the expected lists by import and top, and served with --max-hot 100", async () => {
  using dir = newFolder();
  expect(JSON.parse(await importRetail("--dir", dir.path, "--json")).imported).toBe(42_481);
  // Each `top` is a process, so the library reads the rest.
  await expectLists(
    async (by, at) => JSON.parse(await run("top", "--by", by, "--at", at, "--json", "--dir", dir.path)),
    1,
  );
  {
    await using db = await open(dir.path);
    await expectLists((by, at) => db.top({ by, at }));
  }
  await using server = await startServer({ dir: dir.path, key: null, args: ["--max-hot", "100"] });
  await expectLists(overHttp(server));
});

for (const args of [[], ["--max-hot", "100"]]) {
  const suffix = args.length === 0 ? "" : `, with ${args.join(" ")}`;

  testWithSharedData(`real sales give the expected lists through a server, and after kill -9${suffix}`, async () => {
    await using server = await startServer({ key: null, args });
    await importRetail("--url", server.url);
    await expectLists(overHttp(server));
    await server.restart();
    await expectLists(overHttp(server));
  });
}
