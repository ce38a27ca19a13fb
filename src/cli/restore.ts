import { resolve } from "node:path";
import type { Command } from "commander";
import { addCommand, addFileOptions, type DirectoryOptions, type OutputOptions } from "./options.ts";
import { printAnswer } from "./output.ts";

interface RestoreOptions extends DirectoryOptions, OutputOptions {
  replace?: boolean;
}

/** Adds `ebbdb restore`. */
export function register(program: Command): void {
  const examples = ["restore ./backups/monday --dir ./data", "restore ./backups/monday --dir ./data --replace"];
  const command = addCommand(program, "restore <path>", "Check a backup and copy it into --dir", examples);
  command.option("--replace", "move a database that is in --dir to its quarantine/ first");
  addFileOptions(command).action(async (path: string, options: RestoreOptions) => {
    const { maintenanceHost } = await import("../platform/disk/maintenance-host.ts");
    const { restore } = await import("../maintenance/backup.ts");
    const done = await restore(await maintenanceHost(), resolve(path), resolve(options.dir), options.replace === true);
    const kept = done.originals === null ? "" : ` The database that was there is in ${done.originals}.`;
    printAnswer(options, done, () => `Restored ${path} to ${options.dir}, up to record ${done.lastSeqno}.${kept}`);
  });
}
