// Each way in refuses a setting that it does not know, so one that it takes is one that it still has.

import { expect, setDefaultTimeout, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "ebbdb";
import { createHandler } from "ebbdb/handler";
import { openJournal } from "ebbdb/wal";
import { DENO, newProject, run } from "../runtimes/runtimes.ts";
import { startWorker } from "../runtimes/workerd.ts";
import { newFolder } from "../support/folders.ts";
import { copyOf, ebbdb } from "./released.ts";
import { CLUSTER, DATABASE, HANDLER, JOURNAL, SERVER, variablesOf } from "./surface/settings.js";

setDefaultTimeout(120_000);

const UNKNOWN = { noSuchSetting: 1 };
const ALL_TAKEN = { ignored: [], fromOptions: DATABASE, fromVariables: DATABASE, unknownOption: "invalid_input" };
const inSurface = (name) => join(import.meta.dirname, "surface", name);

test("a database, a handler and a journal take every version 1 option", async () => {
  await using db = await open(":memory:", DATABASE);
  expect(db.settings).toMatchObject(DATABASE);
  await expect(open(":memory:", UNKNOWN)).rejects.toThrow("noSuchSetting");

  expect(() => createHandler(db, { ...HANDLER, allowAnonymous: true })).not.toThrow();
  expect(() => createHandler(db, UNKNOWN)).toThrow("noSuchSetting");

  using folder = newFolder();
  await (await openJournal(folder.path, JOURNAL)).close();
  await expect(openJournal(folder.path, UNKNOWN)).rejects.toThrow("noSuchSetting");
});

test("the command takes every version 1 setting from its file, and from its variable", async () => {
  using database = copyOf("database");
  using folder = newFolder();
  const settings = { ...DATABASE, ...SERVER, ...CLUSTER };
  function runWith(file, variables) {
    const config = join(folder.path, "settings.json");
    writeFileSync(config, JSON.stringify(file));
    return ebbdb(["keys", "list"], { env: { EBBDB_DIR: database.path, EBBDB_CONFIG: config, ...variables } });
  }
  expect(await runWith(settings)).toMatchObject({ code: 0, stderr: "" });
  expect(await runWith(UNKNOWN)).toMatchObject({ code: 2, stderr: expect.stringContaining("noSuchSetting") });

  // A variable outranks the file, so a file of bad values passes only if every variable is read.
  const bad = Object.fromEntries(Object.keys(settings).map((name) => [name, { bad: true }]));
  expect(await runWith(bad, variablesOf(settings))).toMatchObject({ code: 0, stderr: "" });
  const allButOne = { ...variablesOf(settings), EBBDB_NATS_TOKEN: undefined };
  expect(await runWith(bad, allButOne)).toMatchObject({ code: 2, stderr: expect.stringContaining("natsToken") });
});

test("Deno's handlers, on files and on KV, take every version 1 option and variable", async () => {
  const scripts = ["settings.js", "settings-deno.js"].map((name) => [name, readFileSync(inSurface(name))]);
  using project = newProject(Object.fromEntries(scripts));
  const permissions = ["--allow-read", "--allow-write=.", "--allow-env", "--unstable-kv"];
  const printed = await run([DENO, "run", ...permissions, "settings-deno.js"], { cwd: project.path });
  expect(JSON.parse(printed)).toMatchObject({ files: ALL_TAKEN, kv: ALL_TAKEN });
});

test("a Durable Object takes every version 1 option and variable", async () => {
  await using server = await startWorker(inSurface("settings-worker.js"));
  const answer = await fetch(server.url);
  expect(answer.status, server.output()).toBe(200);
  expect(await answer.json()).toMatchObject(ALL_TAKEN);
});
