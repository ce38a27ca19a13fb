import { resolve } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import type { Command } from "commander";
import type { RepairOutcome, RepairProposal } from "../maintenance/repair.ts";
import { addCommand, addFileOptions, type DirectoryOptions, type OutputOptions } from "./options.ts";
import { EXIT, printAnswer, printNote } from "./output.ts";

interface RepairOptions extends DirectoryOptions, OutputOptions {
  yes?: boolean;
  startEmpty?: boolean;
}

const SHOWN_PROBLEMS = 10;

function describeProposal({ problems, store, losses }: RepairProposal): string {
  const list = (items: readonly string[]): string[] => items.map((item) => `  - ${item}`);
  const more = problems.length > SHOWN_PROBLEMS ? [`and ${problems.length - SHOWN_PROBLEMS} more`] : [];
  return [
    "What is wrong:",
    ...list([...problems.slice(0, SHOWN_PROBLEMS).map(({ message }) => message), ...more]),
    ...(losses.length === 0 ? ["Nothing will be lost."] : ["What will be lost:", ...list(losses)]),
    ...(store === "rebuild" ? ["The next open rebuilds the store from the log."] : []),
    "The original files are kept in quarantine/.",
  ].join("\n");
}

async function confirmRepair(options: RepairOptions, proposal: RepairProposal): Promise<boolean> {
  printNote(describeProposal(proposal));
  if (proposal.store === "empty" && !options.startEmpty) {
    printNote("Restore a backup if there is one, or save what `ebbdb export` can read. To go on, add --start-empty.");
    return false;
  }
  if (options.yes) return true;
  process.stderr.write("Repair? [y/N] ");
  const lines = createInterface({ input: process.stdin });
  try {
    for await (const line of lines) return /^y(es)?$/i.test(line.trim());
  } finally {
    lines.close();
  }
  printNote("\nThere was no answer. To repair without being asked, add --yes.");
  return false;
}

function describe({ repaired, problems, originals }: RepairOutcome): string {
  if (repaired) return `Repaired. The original files are in ${originals}.`;
  return problems.length === 0 ? "No damage found: there is nothing to repair." : "Nothing was changed.";
}

/** Adds `ebbdb repair`. */
export function register(program: Command): void {
  const summary = "Make a damaged database fit to open; says what will be lost, asks, and keeps the originals";
  const command = addCommand(program, "repair", summary, ["repair --dir ./data"])
    .option("-y, --yes", "do not ask")
    .option("--start-empty", "go on even if no data at all can be kept");
  addFileOptions(command).action(async (options: RepairOptions) => {
    const { maintenanceHost } = await import("../platform/disk/maintenance-host.ts");
    const { repair } = await import("../maintenance/repair.ts");
    const outcome = await repair(await maintenanceHost(), resolve(options.dir), (proposal) =>
      confirmRepair(options, proposal),
    );
    printAnswer(options, outcome, describe);
    if (!outcome.repaired && outcome.problems.length > 0) process.exitCode = EXIT.failure;
  });
}
