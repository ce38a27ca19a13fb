import { expect, setDefaultTimeout, test } from "bun:test";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect, createSigner } from "../../src/client/index.ts";
import { publicCrowd } from "../claims/learned/crowds.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand, startServer } from "../support/server.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";

setDefaultTimeout(60_000);

const COLUMNS = ["--predicate", "label", "--subject", "item", "--agent", "worker", "--object", "answer"];
const CSV = "Item;Worker;Answer\n1;ann;true\n1;bo;true\n1;cy;7\n2;ann;7\n2;ann;7\n";
const ANSWERS = [
  { subject: "1", object: "true", confidence: 2 / 3 },
  { subject: "2", object: "7", confidence: 1 },
];

/** A folder to run commands in, which is also the home of the secret. */
function workplace(env = {}) {
  const folder = newFolder();
  const run = (args, input) =>
    runCommand(args, { cwd: folder.path, env: { XDG_CONFIG_HOME: folder.path, ...env }, input });
  async function json(args, input) {
    const { code, stdout, stderr } = await run([...args, "--json"], input);
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }
  return { ...folder, run, json };
}

test("keygen makes a usable key, keeps its file private, and never overwrites one", async () => {
  using here = workplace();
  const keys = await here.json(["keygen"]);
  expect((await createSigner(keys.secretKey)).agent).toBe(keys.agent);
  const { agent, ...rest } = await here.json(["keygen", "--out", "key.json"]);
  expect(rest).toEqual({});
  expect((await here.run(["keygen", "--out", "key.json"])).code).toBe(2);
  expect(JSON.parse(readFileSync(join(here.path, "key.json"), "utf8")).agent).toBe(agent);
  expect(statSync(join(here.path, "key.json")).mode & 0o077).toBe(0);
});

test("import-votes counts a worker's answer once, in whatever form and however often it comes", async () => {
  using here = workplace({ EBBDB_REALM: "lab" });
  expect(await here.json(["import-votes", "-", ...COLUMNS], CSV)).toEqual({
    rows: 5,
    imported: 4,
    duplicates: 1,
    skipped: 0,
  });
  expect(statSync(join(here.path, "ebbdb/agent-secret")).mode & 0o077).toBe(0);
  const lines = '{"item":1,"worker":"ann","answer":true}\n{"item":2,"worker":"ann","answer":7}\n';
  expect((await here.run(["import-votes", "-", ...COLUMNS], lines)).stdout).toContain("nothing changed");
  expect(await here.json(["resolve", "--predicate", "label"])).toEqual(ANSWERS);
  expect((await here.run(["resolve", "--predicate", "label", "--subject", "1", "--lens", "skeptic"])).stdout).toMatch(
    /1 +true +2 /,
  );
  expect((await here.run(["resolve", "--predicate", "label", "--subject", "3"])).code).toBe(1);
});

test("a bad row is reported with its line and column before anything is written, unless it may be skipped", async () => {
  using here = workplace();
  const file =
    "item,worker,answer,at\n1,ann,old,2024-01-01\n1,bo,new,2024-06-30\n1,cy,,2024-01-01\n1,di,next,2200-01-01\n";
  const args = ["import-votes", "-", ...COLUMNS, "--time", "at"];
  const { code, stderr } = await here.run(args, file);
  expect(code).toBe(2);
  expect(stderr).toMatch(/line 4, column answer: is blank[\s\S]*line 5, column at: .* future/);
  expect(existsSync(join(here.path, "data"))).toBe(false);
  expect(await here.json([...args, "--skip-bad-rows"], file)).toMatchObject({ imported: 2, skipped: 2 });
  expect(await here.json(["resolve", "--predicate", "label", "--lens", "recency"])).toMatchObject([{ object: "new" }]);
});

test("a large integer in a file of answers keeps its digits, and inside an answer is refused", async () => {
  using here = workplace();
  const answers = ["113500000000000001.0", "[113500000000000000]", '{"ids":[1,113500000000000001]}'];
  const file = answers.map(
    (answer, item) => `{"item":${item},"worker":"ann","n":[9007199254740993],"answer":${answer}}\n`,
  );
  const args = ["import-votes", "-", ...COLUMNS];
  const { code, stderr } = await here.run(args, file.join(""));
  expect(code).toBe(2);
  expect(stderr).toMatch(/1 bad row[\s\S]*line 3: answer\.ids\[1\]: 113500000000000001 .* send it as text/);
  expect(await here.json([...args, "--skip-bad-rows"], file.join(""))).toMatchObject({ imported: 2, skipped: 1 });
  const resolved = await here.json(["resolve", "--predicate", "label"]);
  expect(resolved.map(({ object }) => object)).toEqual(["113500000000000001", [113500000000000000]]);
});

test("resolve prints every candidate of skeptic, though one answer cannot hold their objects", async () => {
  using here = workplace();
  const answers = Array.from({ length: 70 }, (_, index) => String(index).padEnd(65_000, "x"));
  await here.json(
    ["import-votes", "-", ...COLUMNS],
    `item,worker,answer\n${answers.map((one) => `1,ann,${one}\n`).join("")}`,
  );
  const [{ candidates }] = await here.json(["resolve", "--predicate", "label", "--subject", "1", "--lens", "skeptic"]);
  expect(candidates.map(({ object }) => answers.indexOf(object)).sort()).toEqual([...answers.keys()].sort());
});

test("both commands work through a server, where keygen names a worker's agent for a pack", async () => {
  await using server = await startServer();
  using here = workplace({ EBBDB_KEY: server.key });
  const url = ["--url", server.url];
  const { claims } = connect(server.url, { key: server.key });
  writeFileSync(join(here.path, "votes.csv"), CSV);
  await here.json(["import-votes", "votes.csv", ...COLUMNS, ...url]);
  expect(await here.json(["resolve", "--predicate", "label", ...url])).toEqual(ANSWERS);
  await claims.setPack("just-cy", [(await here.json(["keygen", "--worker", "cy"])).agent]);
  const packed = await here.json(["resolve", "--predicate", "label", "--lens", "learned", "--pack", "just-cy", ...url]);
  expect(packed).toMatchObject([{ subject: "1", object: "7" }]);
});

testWithSharedData("from the file to the answers, learned beats the majority on a public set", async () => {
  using here = workplace();
  await here.json(["import-votes", sharedPath("votes/ms.csv"), ...COLUMNS]);
  const { truth } = publicCrowd("ms");
  const answers = await here.json(["resolve", "--predicate", "label", "--lens", "learned"]);
  expect(answers).toHaveLength(truth.size);
  expect(
    (100 * answers.filter(({ subject, object }) => truth.get(subject) === object).length) / truth.size,
  ).toBeGreaterThan(76.86);
});
