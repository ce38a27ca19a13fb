import { resolve } from "node:path";
import process from "node:process";
import type { Command } from "commander";
import { printable } from "../import/reporter.ts";
import type { Verification } from "../maintenance/verify.ts";
import { addCommand, addFileOptions, type DirectoryOptions, type OutputOptions } from "./options.ts";
import { EXIT, printAnswer } from "./output.ts";

function describe({ ok, log, store, problems }: Verification): string {
  const lines: string[] = [];
  if (log !== null) {
    const records = log.lastSeqno < log.firstSeqno ? "no records" : `records ${log.firstSeqno} to ${log.lastSeqno}`;
    lines.push(`Log: ${records} in ${log.segments} ${log.segments === 1 ? "segment" : "segments"}.`);
    // A damaged database does not open, so nothing would move.
    if (ok && log.tornBytes > 0) {
      lines.push(`It ends in ${log.tornBytes} bytes of an unfinished write, which the next open moves to quarantine.`);
    }
  }
  if (store !== null) lines.push(`Store: checkpoint at record ${store.checkpointSeqno}.`);
  lines.push(...problems.map(({ message }) => `Problem: ${printable(message)}`));
  lines.push(ok ? "OK: no damage found." : "Damaged. `ebbdb repair` says what can be kept, and asks before it acts.");
  return lines.join("\n");
}

/** Adds `ebbdb verify`. */
export function register(program: Command): void {
  const summary = "Check every byte of the log and the store; safe beside a running server";
  const command = addCommand(program, "verify", summary, ["verify --dir ./data"]);
  addFileOptions(command).action(async (options: DirectoryOptions & OutputOptions) => {
    const { maintenanceHost } = await import("../platform/disk/maintenance-host.ts");
    const { verify } = await import("../maintenance/verify.ts");
    const found = await verify(await maintenanceHost(), resolve(options.dir));
    printAnswer(options, found, describe);
    if (!found.ok) process.exitCode = EXIT.failure;
  });
}
