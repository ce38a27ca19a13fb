import { resolve } from "node:path";
import type { Command } from "commander";
import { addCommand, addFileOptions, type DirectoryOptions, type OutputOptions } from "./options.ts";
import { printAnswer } from "./output.ts";

/** Adds `ebbdb backup`. */
export function register(program: Command): void {
  const summary = "Copy the database to a new folder and check the copy; safe beside a running server";
  const command = addCommand(program, "backup <path>", summary, ["backup ./backups/monday --dir ./data"]);
  addFileOptions(command).action(async (path: string, options: DirectoryOptions & OutputOptions) => {
    const { maintenanceHost } = await import("../platform/disk/maintenance-host.ts");
    const { backup } = await import("../maintenance/backup.ts");
    const made = await backup(await maintenanceHost(), resolve(options.dir), resolve(path));
    printAnswer(options, made, () => `Backed up ${options.dir} to ${path}, up to record ${made.lastSeqno}.`);
  });
}
