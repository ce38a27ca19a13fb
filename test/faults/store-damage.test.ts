import { expect, test } from "bun:test";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";
import { newFolder } from "../support/folders.ts";
import { answersIn, fill, SHORT_LOG, storePath } from "./fixture.ts";

const core = await loadCore();

/** A copy of the database for each place where the text stands in its store, with a bit of that text flipped. */
function* damagedCopies(folder, text, offset, bit) {
  const file = readFileSync(storePath(folder));
  for (let at = file.indexOf(text); at >= 0; at = file.indexOf(text, at + 1)) {
    using copy = newFolder();
    cpSync(folder.path, copy.path, { recursive: true });
    writeFileSync(storePath(copy), Uint8Array.from(file).with(at + offset, file[at + offset] ^ bit));
    yield copy;
  }
}

// One flip moves the row before its neighbours, and the other after them.
test.each([2, 4])(
  "a run whose namespace is damaged is not taken for one that never was (bit %d)",
  async (bit) => {
    using folder = newFolder();
    await fill(folder, SHORT_LOG, 2);
    const answers = await answersIn(folder, SHORT_LOG);
    let refusals = 0;
    for (const copy of damagedCopies(folder, "runs\0", 0, bit)) {
      const outcome = await answersIn(copy, SHORT_LOG).catch((error) => error.code);
      if (outcome === "corrupt") refusals++;
      else expect(outcome).toEqual(answers);
    }
    expect(refusals).toBeGreaterThan(0);
  },
  60_000,
);

test("a check finds a damaged namespace that leaves the rows in order", async () => {
  using folder = newFolder();
  await fill(folder, SHORT_LOG, 1);
  const found = [];
  for (const copy of damagedCopies(folder, "entities/item", 12, 1)) {
    const store = await openStore(storePath(copy), core);
    found.push(...store.check());
    await store.close();
  }
  expect(found).toContainEqual(expect.stringContaining('"entities/itel" in the store fails its checksum'));
}, 60_000);
