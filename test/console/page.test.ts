import { expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { createHandler } from "../../routes/handler.ts";
import { open } from "../../src/index.ts";

const run = (...args) =>
  spawnSync(process.execPath, args, { cwd: join(import.meta.dirname, "../.."), encoding: "utf8" });

test("the committed bundle is what the source builds", () => {
  expect(run("scripts/build-console.ts", "--check")).toMatchObject({ status: 0, stderr: "" });
}, 60_000);

test("the page needs no key, has a strict policy and its licences, and is cached until it changes", async () => {
  await using db = await open(":memory:");
  const handler = createHandler(db, { adminKey: "a-key-that-the-page-does-not-need" });
  const response = await handler.fetch(new Request("http://localhost/"));
  expect(response.status).toBe(200);
  const policy = response.headers.get("content-security-policy");
  expect(policy).toStartWith("default-src 'none'; script-src 'sha256-");
  expect(policy).not.toMatch(/unsafe|\*|http/);
  const text = await response.text();
  expect(text).toMatch(/\/\*! preact [^*]+Permission is hereby granted/);
  expect(text).toMatch(/\/\*! uplot [^*]+Permission is hereby granted/);
  expect(text).toContain('<html lang="en">');

  const statusFor = async (etag) =>
    (await handler.fetch(new Request("http://localhost/", { headers: { "if-none-match": etag } }))).status;
  expect([await statusFor(response.headers.get("etag")), await statusFor('"older"')]).toEqual([304, 200]);
});

test("the bundle is not loaded until the page is asked for", () => {
  const script = `
    const { open } = await import("./src/index.ts");
    const { createHandler } = await import("./routes/handler.ts");
    const handler = createHandler(await open(":memory:"));
    for (const path of ["healthz", ""]) {
      await handler.fetch(new Request("http://localhost/" + path));
      process.stdout.write(Object.keys(require.cache).some((name) => name.endsWith("bundle.ts")) + " ");
    }`;
  expect(run("-e", script).stdout).toBe("false true ");
}, 60_000);
