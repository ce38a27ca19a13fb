import { z } from "zod";
import { decodeJson, encodeJson } from "../base/bytes.ts";
import { EbbdbError, storageError } from "../base/errors.ts";
import { formatTime } from "../base/time.ts";
import { loadCursors, saveCursors } from "../log/cursors.ts";
import { readFully, readRest, withFile, writeFully, writeWholeFile } from "../log/files.ts";
import { inspectLiveTail } from "../log/inspection.ts";
import { Journal } from "../log/journal.ts";
import { segmentName, walDirectory } from "../log/segment.ts";
import type { LogLocation } from "../log/segment-list.ts";
import { scanSegment } from "../log/segment-scan.ts";
import { logSettings } from "../log/settings.ts";
import { type HeldSegment, withHeldLog } from "./held-log.ts";
import { type Host, holdsDatabase, requireDatabase } from "./host.ts";
import { makeKeepingPlace, moveAll } from "./originals.ts";
import { verify } from "./verify.ts";

const MANIFEST = "backup.json";
const COPY_BYTES = 4 * 1024 * 1024;
const ATTEMPTS = 10;
const manifestShape = z.object({ databaseId: z.string(), lastSeqno: z.int(), time: z.string() });

/** What a backup holds: the records of one database up to one, as of a time. It is also the backup's `backup.json`. */
export type BackupManifest = z.output<typeof manifestShape>;

/** What `ebbdb restore` did. */
export interface RestoreOutcome extends Omit<BackupManifest, "time"> {
  /** Where the database that was replaced is kept. */
  originals: string | null;
}

async function validBytes(location: LogLocation, { segment, file }: HeldSegment): Promise<number> {
  const run = await scanSegment(location.core, file, segment, segment.index[0]);
  // Throws if it is damage that ends the run. Copying only what comes before would hide that.
  await inspectLiveTail(location, file, segment, run);
  return run.end.offset - segment.baseOffset;
}

async function copySegment(to: LogLocation, { segment, file }: HeldSegment, bytes: number): Promise<void> {
  const buffer = new Uint8Array(Math.min(bytes, COPY_BYTES));
  await withFile(
    to.files,
    `${walDirectory(to.directory)}/${segmentName(segment.baseOffset)}`,
    "create",
    async (copy) => {
      for (let done = 0; done < bytes; done += buffer.length) {
        await writeFully(copy, await readFully(file, buffer.subarray(0, bytes - done), done), done);
      }
      await copy.sync();
    },
  );
}

async function copyOnce(host: Host, source: string, target: string): Promise<void> {
  const [from, to] = [
    { ...host, directory: source },
    { ...host, directory: target },
  ];
  await host.removeTree(target);
  await host.files.makeDirectory(walDirectory(target));
  const cursors = await loadCursors(from);
  // The segments are held before the store is copied, so none that the copy needs can be released meanwhile. They are
  // read after it, so they reach at least as far as it does.
  await withHeldLog(from, async (held) => {
    await host.copyStore(source, target);
    for (const each of held) {
      await copySegment(to, each, each === held.at(-1) ? await validBytes(from, each) : await each.file.size());
    }
  });
  if (cursors.size > 0) await saveCursors(to, cursors);
  await host.files.syncDirectory(walDirectory(target));
  await host.files.syncDirectory(target);
}

/** Copies a database to a scratch folder, and checks every byte of the copy. */
async function copyDatabase(host: Host, source: string, target: string): Promise<Omit<BackupManifest, "time">> {
  for (let attempt = 1; ; attempt++) {
    await copyOnce(host, source, target);
    const { ok, log, problems } = await verify(host, target);
    if (ok && log !== null) {
      // Closing writes a commit boundary, so that later damage to the copy's last batch cannot pass for a torn tail.
      const settings = z.object(logSettings).parse({});
      await (await Journal.open({ ...host, directory: target, settings, minSeqno: log.lastSeqno })).close();
      return { databaseId: log.databaseId, lastSeqno: log.lastSeqno };
    }
    // The writer can start a segment in the moment between holding the log and copying the store.
    if (attempt < ATTEMPTS && problems.every(({ part }) => part === "pair")) continue;
    const problem = problems[0]?.message.replaceAll(target, source) ?? "it has no log";
    throw new EbbdbError("corrupt", `${source} is damaged, so nothing was copied: ${problem}`);
  }
}

/** Copies a database, while it is being written or not, to a new folder. The folder appears complete or not at all. */
export async function backup(host: Host, directory: string, path: string): Promise<BackupManifest> {
  const { files, clock } = host;
  const partial = `${path}.partial-${crypto.randomUUID().slice(0, 8)}`;
  try {
    await requireDatabase(host, directory);
    if ((await files.list(path)).length > 0) {
      throw new EbbdbError("conflict", `${path} is not empty; name a new folder for the backup`);
    }
    const time = formatTime(clock.now());
    const manifest = { ...(await copyDatabase(host, directory, partial)), time };
    await writeWholeFile(files, partial, MANIFEST, encodeJson(manifest));
    await files.rename(partial, path);
    await files.syncDirectory(`${path}/..`);
    return manifest;
  } catch (error) {
    await host.removeTree(partial).catch(() => undefined);
    throw storageError(`back up ${directory} to ${path}`, error);
  }
}

async function readManifest({ files }: Host, path: string): Promise<BackupManifest | undefined> {
  if (!(await files.list(path)).includes(MANIFEST)) return undefined;
  const bytes = await withFile(files, `${path}/${MANIFEST}`, "read", (file) => readRest(file, 0));
  const manifest = manifestShape.safeParse(decodeJson(bytes)).data;
  if (manifest === undefined) throw new EbbdbError("corrupt", `${path}/${MANIFEST} is damaged; use another backup`);
  return manifest;
}

/** Checks a backup and puts it in a directory. With `replace`, a database that is there moves to quarantine. */
export async function restore(host: Host, path: string, directory: string, replace: boolean): Promise<RestoreOutcome> {
  await requireDatabase(host, path);
  const stage = `${directory}/restoring`;
  const lock = await host.lock(directory);
  try {
    const occupied = await holdsDatabase(host, directory);
    if (occupied && !replace) {
      throw new EbbdbError("conflict", `${directory} holds a database; name another directory, or add --replace`);
    }
    const manifest = await readManifest(host, path);
    const copied = await copyDatabase(host, path, stage);
    if (
      manifest !== undefined &&
      (manifest.databaseId !== copied.databaseId || manifest.lastSeqno > copied.lastSeqno)
    ) {
      const problem = `it should hold database ${manifest.databaseId} up to record ${manifest.lastSeqno}`;
      throw new EbbdbError("corrupt", `${path} is not complete: ${problem}; use another backup`);
    }
    // One part at a time, the store first: a crash in between never leaves what an open would take for a new database.
    const originals = occupied ? await makeKeepingPlace(host, directory, "restore") : null;
    for (const names of [host.storeFiles, ["wal"]]) {
      if (originals !== null) await moveAll(host, names, directory, originals);
      await moveAll(host, names, stage, directory);
    }
    return { ...copied, originals };
  } catch (error) {
    throw storageError(`restore ${path} to ${directory}`, error);
  } finally {
    await host.removeTree(stage).finally(lock.release);
  }
}
