// Writes what a release must go on supporting: `bun test/release/make-fixture.ts test/fixtures/vN`.
// Run it on the released code. It writes only the parts that the folder lacks: a part is never made again.

import { existsSync, mkdirSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { writeDatabase, writeJournal } from "./make/embedded.ts";
import { writeCluster, writeDenoKv, writeDurableObject } from "./make/hosted.ts";
import { writeSurface } from "./make/surface.ts";

const WRITERS = {
  database: writeDatabase,
  journal: writeJournal,
  "deno-kv": writeDenoKv,
  "durable-object": writeDurableObject,
  cluster: writeCluster,
  surface: writeSurface,
};

for (const [part, write] of Object.entries(WRITERS)) {
  const folder = resolve(process.argv[2], part);
  if (existsSync(folder)) continue;
  mkdirSync(folder, { recursive: true });
  await write(folder).catch((error) => {
    rmSync(folder, { recursive: true });
    throw error;
  });
  console.log(`wrote ${part}`);
}
