import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { NODE, newProject, run } from "../runtimes/runtimes.ts";
import { ROOT } from "../support/doc-samples.ts";
import { V1 } from "./released.ts";

const COMPILER = join(ROOT, "node_modules/typescript/bin/tsc");
const OPTIONS = ["--strict", "--skipLibCheck", "--module", "nodenext", "--target", "esnext"];

test("a program that was written against version 1 compiles strictly, and passes on the built package", async () => {
  using project = newProject({ "program.ts": readFileSync(join(V1, "program.ts")) });
  await run([NODE, COMPILER, ...OPTIONS, "program.ts"], { cwd: project.path });
  expect(await run([NODE, "program.js"], { cwd: project.path })).toEndWith("ok core\ndone\n");
}, 120_000);
