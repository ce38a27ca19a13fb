// Writes the fixture of the present format: `bun test/release/make-fixture.ts test/fixtures/vN`.
// Run it once, when a format version is released. A fixture is never made again.

import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openJournal } from "../../src/platform/wal.ts";
import { openLocal } from "../support/local-database.ts";
import { runCommand } from "../support/server.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";
import { NOW, writeRound } from "./fixture-content.ts";

const folder = process.argv[2];
const directory = join(folder, "database");
mkdirSync(folder);
mkdirSync(directory);

// The first round ends up rolled up and archived, the second in a checkpoint, and the third in the log alone.
const db = await openLocal(directory, { clock: new SimulatedClock(NOW), segmentSizeBytes: 16_384, keepSegments: 1 });
const keys = [await writeRound(db, 0)];
await db.compact();
keys.push(await writeRound(db, 1));
await db.checkpoint();
keys.push(await writeRound(db, 2));
await db.stop();
writeFileSync(join(folder, "keys.json"), `${JSON.stringify(keys)}\n`);

const copy = join(folder, "copy");
await runCommand(["backup", copy, "--dir", directory]);
const { stdout } = await runCommand(["export", "--dir", copy]);
writeFileSync(join(folder, "export.jsonl.gz"), Bun.gzipSync(stdout));

const journal = await openJournal(join(folder, "journal"), { segmentSizeBytes: 4096 });
for (const text of ["first", "second"]) await journal.append(text);
await journal.saveCursor("reader", 1);
await journal.close();
for (const name of ["copy", "journal/lock", "database/store.db-shm", "database/store.db-wal"]) {
  rmSync(join(folder, name), { recursive: true, force: true });
}
