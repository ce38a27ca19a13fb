import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { blake3 } from "hash-wasm";
import { Gate } from "../../src/access/gate.ts";
import { open } from "../../src/index.ts";
import { newFolder } from "../support/folders.ts";

test("only the hash of a key reaches the disk, and it still works after a restart", async () => {
  using dir = newFolder();
  const first = await open(dir.path, { segmentSizeBytes: 65_536 });
  const { key, position, ...info } = await first.keys.create({ name: "web", scopes: ["write", "read", "read"] });
  await first.close();
  const files = readdirSync(dir.path, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const disk = Buffer.concat(files.map((file) => readFileSync(join(file.parentPath, file.name))));
  expect([disk.includes(await blake3(key)), disk.includes(key.slice(-64))]).toEqual([true, false]);
  await using db = await open(dir.path);
  expect(await db.keys.verify(key)).toEqual(info);
  expect(info).toMatchObject({ scopes: ["read", "write"], requestsPerSecond: 10_000, revoked: null });
});

test("changing an answer does not change the key", async () => {
  await using db = await open(":memory:");
  const created = await db.keys.create({ name: "web", scopes: ["read"] });
  for (const info of [created, await db.keys.verify(created.key), ...(await db.keys.list())]) info.scopes.push("admin");
  expect((await db.keys.verify(created.key)).scopes).toEqual(["read"]);
});

test("there are at most 1,000 keys, and a revoked one makes room", async () => {
  await using db = await open(":memory:");
  const create = () => db.keys.create({ name: "many", scopes: ["read"] });
  const results = await Promise.allSettled(Array.from({ length: 1001 }, create));
  expect(results.filter(({ reason }) => reason?.code === "conflict")).toHaveLength(1);
  const { id, key } = results[7].value;
  const { revoked } = await db.keys.revoke(id);
  expect((await db.keys.revoke(id)).revoked).toBe(revoked);
  await create();
  expect(await db.keys.list()).toHaveLength(1000);
  expect(await db.keys.verify(key)).toBeUndefined();
});

test.each([
  [{ name: "", scopes: ["read"] }, "name"],
  [{ name: "a\nb", scopes: ["read"] }, "name"],
  [{ name: "a", scopes: [] }, "scopes"],
  [{ name: "a", scopes: ["read"], requestsPerSecond: 0 }, "requestsPerSecond"],
  [{ name: "a", scopes: ["read"], rate: 1 }, "rate"],
])("%j is refused as %s", async (definition, field) => {
  await using db = await open(":memory:");
  await expect(db.keys.create(definition)).rejects.toMatchObject({ code: "invalid_input", field });
  expect(await db.keys.required()).toBe(false);
});

test("a rate limit allows one second's burst, then refills evenly", () => {
  let nowMs = 0;
  const gate = new Gate(undefined, {}, { monotonic: () => nowMs });
  const admitted = () => {
    for (let count = 0; ; count++) {
      try {
        gate.admit({ id: "a", scopes: ["read"], requestsPerSecond: 10 }, "read");
      } catch ({ code, retryAfterMs }) {
        return [count, code, retryAfterMs];
      }
    }
  };
  expect(admitted()).toEqual([10, "rate_limited", 100]);
  nowMs += 250;
  expect(admitted()).toEqual([2, "rate_limited", 50]);
  nowMs += 60_000;
  expect(admitted()[0]).toBe(10);
});
