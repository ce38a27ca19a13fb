// Run by kv.test.ts with `deno test`, so that the driver meets the real KV and its limits.

import assert from "node:assert/strict";
import { systemClock } from "../../src/base/clock.ts";
import { KvDriver } from "../../src/platform/deno/kv-driver.ts";

const filled = (length, seed) => Uint8Array.from({ length }, (_, index) => (index % 251) + seed);
// The longest prefix, in the widest characters, since keys count toward the limits.
const PREFIX = "語".repeat(40);

function check(name, body) {
  Deno.test(name, async () => {
    using kv = await Deno.openKv(":memory:");
    await body(new KvDriver(kv, PREFIX, systemClock), kv);
  });
}

async function readAll(driver, from, maxBytes) {
  const messages = [];
  for (let page = await driver.read(from, maxBytes); page.length > 0; ) {
    messages.push(...page);
    page = await driver.read(page.at(-1).position + 1, maxBytes);
  }
  return messages;
}

check("messages of every size read back whole, wherever a page ends", async (driver) => {
  const sizes = [0, 1, 65_535, 65_536, 65_537, driver.maxMessageBytes, 5, 300_000, driver.maxMessageBytes];
  const messages = sizes.map((size, index) => ({ position: index + 1, bytes: filled(size, index) }));
  for (const { position, bytes } of messages) assert.ok(await driver.append(position - 1, bytes));
  for (const maxBytes of [0, 1 << 20, 1 << 30]) assert.deepEqual(await readAll(driver, 1, maxBytes), messages);
});

check("of two writers at one position one wins, and one behind a trim is refused", async (driver, kv) => {
  const other = new KvDriver(kv, PREFIX, systemClock);
  const won = await Promise.all([driver.append(0, filled(1, 1)), other.append(0, filled(1, 2))]);
  assert.deepEqual(won.toSorted(), [false, true]);
  assert.ok(await other.append(1, filled(1, 3)));
  for (let after = 2; after < 700; after++) assert.ok(await driver.append(after, filled(1, 4)));
  await driver.trim(690);
  assert.equal(await other.append(2, filled(1, 5)), false);
  assert.equal(await other.append(701, filled(1, 5)), false);
  const positions = (await readAll(other, 3, 1000)).map(({ position }) => position);
  assert.deepEqual([positions[0], positions.length], [690, 11]);
});

check("the root is swapped only from the revision that was read", async (driver) => {
  assert.equal(await driver.getRoot(), undefined);
  assert.ok(await driver.swapRoot(undefined, filled(3, 1)));
  const { revision } = await driver.getRoot();
  assert.equal(await driver.swapRoot(undefined, filled(3, 2)), false);
  assert.ok(await driver.swapRoot(revision, filled(3, 3)));
  assert.equal(await driver.swapRoot(revision, filled(3, 4)), false);
  assert.deepEqual((await driver.getRoot()).bytes, filled(3, 3));
});

check("snapshots are kept apart, from each other and from another prefix", async (driver, kv) => {
  for (const name of ["1-a", "1-ab", "2-a"]) {
    for (const index of [0, 1]) await driver.putChunk(name, index, filled(index ? 9 : driver.maxChunkBytes, index));
  }
  await driver.deleteSnapshot("1-a");
  assert.deepEqual(await driver.listSnapshots(), ["1-ab", "2-a"]);
  assert.deepEqual(await driver.getChunk("1-ab", 0), filled(driver.maxChunkBytes, 0));
  assert.deepEqual(await driver.getChunk("2-a", 1), filled(9, 1));
  assert.equal(await driver.getChunk("1-a", 0), undefined);
  assert.deepEqual(await new KvDriver(kv, "other", systemClock).listSnapshots(), []);
});

check("a missing piece, or somebody else's value, is reported", async (driver, kv) => {
  await driver.append(0, filled(200_000, 0));
  await kv.delete([PREFIX, "log", 1, 4, 2]);
  await assert.rejects(driver.read(1, 1000), { code: "corrupt" });
  await kv.set([PREFIX, "root"], "mine");
  await assert.rejects(driver.getRoot(), /kvPrefix/);
});
