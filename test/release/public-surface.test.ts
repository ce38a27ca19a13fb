// Every line in test/fixtures/v1/surface/ has been released. Additions pass, and no flag of the test runner rewrites it.

import { expect, setDefaultTimeout, test } from "bun:test";
import { describeWithNats } from "../cluster/harness.ts";
import { newProject } from "../runtimes/runtimes.ts";
import { missingFrom, readJson } from "./released.ts";
import { breaksSince } from "./surface/compare-types.ts";
import { commandLines, exportLines, rawCoreExports, routeLines } from "./surface/names.ts";
import { answerLines, clusterAnswerLines } from "./surface/tour.ts";

setDefaultTimeout(120_000);

test("every import gives the names and members that it gave", async () => {
  expect(missingFrom(await exportLines(), "exports.txt")).toEqual([]);
  expect(missingFrom(rawCoreExports(), "core-exports.txt")).toEqual([]);
});

test("the built package's types take all that they took, and give all that they gave", async () => {
  using project = newProject();
  expect(await breaksSince(readJson("surface/types.json"), project.path)).toEqual([]);
});

test("every route and query parameter remains", async () => {
  expect(missingFrom(await routeLines(), "routes.txt")).toEqual([]);
});

test("every route, refusal and change has the status, headers and fields that it had", async () => {
  expect(missingFrom(await answerLines(), "answers.txt")).toEqual([]);
});

describeWithNats("on NATS", () => {
  test("a cluster's status, statistics and metrics have the fields that they had", async () => {
    expect(missingFrom(await clusterAnswerLines(), "cluster-answers.txt")).toEqual([]);
  });
});

test("every command and flag remains", async () => {
  expect(missingFrom(await commandLines(), "commands.txt")).toEqual([]);
});
