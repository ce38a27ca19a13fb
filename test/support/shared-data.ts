import { test } from "bun:test";
import { existsSync } from "node:fs";
import { join } from "node:path";

const folder = join(import.meta.dirname, "../../../shared/data");

/** The path of a public data file that is kept beside the checkout. */
export const sharedPath = (name) => join(folder, name);

/** `test`, or a skip that says why where the public data is absent. */
export const testWithSharedData = existsSync(folder)
  ? test
  : (name, body) => test.skip(`${name} (skipped: needs the public data in ../shared/data)`, body);
