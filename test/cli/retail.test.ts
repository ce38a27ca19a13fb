import { expect } from "bun:test";
import { readFileSync } from "node:fs";
import { newFolder } from "../support/folders.ts";
import { runCommand, startServer } from "../support/server.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";

const COLUMNS = "--signal purchase --entity StockCode --time InvoiceDate --weight Quantity --user CustomerID";

async function run(...args) {
  const { code, stdout, stderr } = await runCommand(args);
  expect(code, stderr).toBe(0);
  return stdout;
}

const importRetail = (...target) => run("import", sharedPath("events/retail.csv"), ...COLUMNS.split(" "), ...target);

/** Compares every list with the one that was computed by brute force. */
async function expectLists(top) {
  const expected = JSON.parse(readFileSync(sharedPath("events/retail.expected.json"), "utf8"));
  expect(Object.keys(expected.top)).toHaveLength(11);
  for (const [by, list] of Object.entries(expected.top)) {
    const { results } = await top(by, expected.at);
    const near = list.map(({ entity, value }) => ({ entity, value: expect.closeTo(value, 6) }));
    expect(results, by).toEqual(near);
  }
}

const overHttp = (server) => async (by, at) => (await fetch(`${server.url}/v1/top?by=${by}&at=${at}&limit=10`)).json();

for (const args of [[], ["--max-hot", "100"]]) {
  const suffix = args.length === 0 ? "" : `, with ${args.join(" ")}`;

  testWithSharedData(
    `real sales give the expected lists by import and top${suffix}`,
    async () => {
      using dir = newFolder();
      const target = ["--dir", dir.path, ...args];
      await importRetail(...target);
      await expectLists(async (by, at) => JSON.parse(await run("top", "--by", by, "--at", at, "--json", ...target)));
      await using server = await startServer({ dir: dir.path, key: null, args });
      await expectLists(overHttp(server));
    },
    120_000,
  );

  testWithSharedData(
    `real sales give the expected lists through a server, and after kill -9${suffix}`,
    async () => {
      await using server = await startServer({ key: null, args });
      await importRetail("--url", server.url);
      await expectLists(overHttp(server));
      await server.restart();
      await expectLists(overHttp(server));
    },
    120_000,
  );
}
