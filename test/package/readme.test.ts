import { expect, setDefaultTimeout, test } from "bun:test";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attempt, run } from "../runtimes/runtimes.ts";
import { ROOT } from "../support/doc-samples.ts";
import { newFolder } from "../support/folders.ts";

setDefaultTimeout(400_000);

/** Runs the check, and sees that it leaves no file behind. */
async function checkReadme(checkout) {
  using temporary = newFolder();
  const env = { TMPDIR: temporary.path, npm_config_prefer_offline: "true" };
  const result = await attempt(["node", join(ROOT, "scripts/check-readme.js"), "--any-port", checkout], { env });
  expect(readdirSync(temporary.path).filter((name) => name.startsWith("ebbdb"))).toEqual([]);
  return result;
}

/** Checks a checkout that is only a README, whose server is `script`. */
async function checkMadeUp(script) {
  using checkout = newFolder();
  const sample = "curl http://127.0.0.1:7070/\n# prints: promised";
  const blocks = ["node server.cjs run server", sample].map((code) => `\`\`\`sh\n${code}\n\`\`\`\n`);
  writeFileSync(join(checkout.path, "README.md"), blocks.join("\n"));
  writeFileSync(join(checkout.path, "server.cjs"), script);
  await run(["git", "init"], { cwd: checkout.path });
  return await checkReadme(checkout.path);
}

test("the README's server command and curl sample work in a fresh clone with no Bun", async () => {
  expect(await checkReadme(ROOT)).toMatchObject({ code: 0, stderr: "" });
});

test("the check hides Bun, and fails with a server that does not start", async () => {
  const result = await checkMadeUp('require("node:child_process").execFileSync("bun", ["--version"])');
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("bun ENOENT") });
});

test("the check fails on output that is not the README's, and ends its server", async () => {
  const { code, stderr } = await checkMadeUp(`
    const server = require("node:http").createServer((_, response) => response.end(url));
    let url;
    server.listen(0, "127.0.0.1", () => {
      url = "http://127.0.0.1:" + server.address().port;
      console.log("listening on " + url);
    });`);
  expect([code, stderr]).toEqual([1, expect.stringContaining("did not print promised")]);
  await expect(fetch(/http:\S+/.exec(stderr)[0])).rejects.toThrow();
});
