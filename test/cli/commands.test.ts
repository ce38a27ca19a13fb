import { expect, setDefaultTimeout, test } from "bun:test";
import { existsSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../package.json";
import { createProgram } from "../../src/cli/program.ts";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";
import { runCommand, startServer } from "../support/server.ts";

setDefaultTimeout(60_000);

const withSubcommands = (command) => [command, ...command.commands.flatMap(withSubcommands)];

test("every command's help has an example, which uses only flags that exist", async () => {
  for (const command of withSubcommands(await createProgram())) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.split("\nExamples:\n")[1] ?? "";
    expect(examples, command.name()).toContain("ebbdb ");
    const flags = withSubcommands(command).flatMap(({ options }) => options.map(({ long }) => long));
    expect(flags).toEqual(expect.arrayContaining(examples.match(/--[a-z-]+/g) ?? []));
  }
});

test("exit codes tell success, a mistake in the command, and a failure apart", async () => {
  using dir = newFolder();
  const missing = join(dir.path, "missing");
  const cases = [
    [["--version"], { code: 0, stdout: `${manifest.version}\n` }],
    [["top", "--help"], { code: 0, stderr: "" }],
    [["tpo"], { code: 2, stderr: expect.stringContaining("Did you mean top?") }],
    [["top"], { code: 2, stderr: expect.stringContaining("--by") }],
    [["top", "--by", "x", "--limit", "many"], { code: 2, stderr: expect.stringContaining("whole number") }],
    [["top", "--by", "x", "--dir", missing, "--url", "x"], { code: 2, stderr: expect.stringContaining("--dir") }],
    [["backup", missing, "--url", "x"], { code: 2, stderr: expect.stringContaining("with --dir") }],
    [["top", "--by", "x", "--dir", missing, "--json"], { code: 1, stdout: "" }],
  ];
  for (const [args, expected] of cases) expect(await runCommand(args), args.join(" ")).toMatchObject(expected);
  expect(existsSync(missing)).toBe(false);
});

test("top prints IDs as text, and points to the data's own time when that is old", async () => {
  using dir = newFolder();
  const db = await open(dir.path);
  const time = "2010-12-23T17:00:00.000Z";
  await db.record([
    { entity: "a\n\u001b[2J", signal: "view", time, weight: 2.5 },
    { entity: 7, signal: "view", time },
  ]);
  await db.close();
  const top = (...args) => runCommand(["top", "--dir", dir.path, ...args]);
  expect((await top("--by", "view.sum.all")).stdout).toBe(
    "entity            view.sum.all\na\\u000a\\u001b[2J           2.5\n7                            1\n",
  );
  expect(await top("--by", "view.count.1h")).toMatchObject({
    stdout: "",
    stderr: expect.stringContaining(`--at ${time}`),
  });
  const { stdout } = await top("--by", "view.count.1h", "--at", String(Date.parse(time)), "--json");
  expect(JSON.parse(stdout)).toMatchObject({ at: time, results: [{ entity: "7" }, { value: 1 }], next: null });
  expect(await top("--by", "veiw.sum.all")).toMatchObject({ code: 2, stderr: expect.stringContaining("view") });
});

test("keys made on a directory guard its server, and are managed through it", async () => {
  using dir = newFolder();
  const admin = (await runCommand(["keys", "create", "root", "--scopes", "admin", "--dir", dir.path])).stdout.trim();
  await using server = await startServer({ dir: dir.path, key: null });
  const keys = (args, key = admin) => runCommand(["keys", ...args, "--url", server.url], { env: { EBBDB_KEY: key } });
  const web = JSON.parse((await keys(["create", "web", "--scopes", "read,write", "--json"])).stdout);
  expect(await keys([], web.key)).toMatchObject({ code: 1, stderr: expect.stringContaining("admin scope") });
  expect(await keys(["revoke", web.id])).toMatchObject({ code: 0 });
  expect((await keys([])).stdout).toMatch(new RegExp(`^${web.id} +web +read,write +10000 +\\S+Z +\\S+Z$`, "m"));
});
