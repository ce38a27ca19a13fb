import { quarantineDirectory } from "../log/recovery.ts";
import type { Host } from "./host.ts";

/** Makes a new folder in quarantine for the files that a repair or a restore replaces, and gives its path. */
export async function makeKeepingPlace({ files, clock }: Host, directory: string, reason: string): Promise<string> {
  const quarantine = quarantineDirectory(directory);
  const taken = await files.list(quarantine);
  const stem = `${reason}-${new Date(clock.now()).toISOString().replaceAll(/[-:]|\.\d+/g, "")}`;
  let name = stem;
  for (let copy = 2; taken.includes(name); copy++) name = `${stem}-${copy}`;
  await files.makeDirectory(`${quarantine}/${name}`);
  return `${quarantine}/${name}`;
}

/** Moves those of the names that exist to another directory, in order, each durably before the next. */
export async function moveAll({ files }: Host, names: readonly string[], from: string, to: string): Promise<void> {
  const present = await files.list(from);
  for (const name of names.filter((name) => present.includes(name))) {
    await files.rename(`${from}/${name}`, `${to}/${name}`);
    await files.syncDirectory(to);
    await files.syncDirectory(from);
  }
}
