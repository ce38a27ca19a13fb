import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openJournal } from "ebbdb/wal";
import { openLocal } from "../../support/local-database.ts";
import { SimulatedClock } from "../../support/simulated-clock.ts";
import { NOW, writeRounds } from "../fixture-content.ts";
import { ebbdb } from "../released.ts";

/** Writes a database into `directory`, and beside it its API keys and its export. */
export async function writeDatabase(directory) {
  const beside = (name) => join(directory, "..", name);
  const db = await openLocal(directory, { clock: new SimulatedClock(NOW), segmentSizeBytes: 16_384, keepSegments: 1 });
  const keys = await writeRounds(db);
  await db.stop();
  writeFileSync(beside("keys.json"), `${JSON.stringify(keys)}\n`);

  await ebbdb(["backup", beside("copy"), "--dir", directory]);
  const { stdout } = await ebbdb(["export", "--dir", beside("copy")]);
  writeFileSync(beside("export.jsonl.gz"), Bun.gzipSync(stdout));
  for (const path of [beside("copy"), join(directory, "store.db-shm"), join(directory, "store.db-wal")]) {
    rmSync(path, { recursive: true, force: true });
  }
}

export async function writeJournal(directory) {
  const journal = await openJournal(directory, { segmentSizeBytes: 4096 });
  for (const text of ["first", "second"]) await journal.append(text);
  await journal.saveCursor("reader", 1);
  await journal.close();
  rmSync(join(directory, "lock"));
}
