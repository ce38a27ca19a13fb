import { join } from "node:path";
import { Database } from "../../src/database/database.ts";
import { startLocal } from "../../src/database/local-backend.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { Journal } from "../../src/log/journal.ts";
import { nativeCompression } from "../../src/platform/disk/compression.ts";
import { nodeFiles } from "../../src/platform/disk/files.ts";
import { openStore, STORE_FILE } from "../../src/platform/disk/store-file.ts";
import { loadCore } from "../../wasm/core.ts";

/**
 * A database on real files, with a given clock and, if need be, wrapped files or a wrapped store.
 * `db.stop()` ends it with no checkpoint, so that the next start replays the log.
 */
export async function openLocal(
  directory,
  { clock, files = nodeFiles, wrapStore = (store) => store, warn = () => {}, ...options },
) {
  const settings = loadSettings(databaseSettings, { options: { segmentSizeBytes: 1 << 20, ...options } });
  const core = await loadCore();
  const store = wrapStore(await openStore(join(directory, STORE_FILE), core));
  const log = await Journal.open({ directory, files, clock, core, settings });
  const backend = await startLocal({ log, store, core, clock, settings, compression: nativeCompression, warn });
  return Object.assign(new Database(backend, settings), { backend, stop: () => backend.engine.close(false) });
}
