import { randomUUID } from "node:crypto";
import { createWriteStream, existsSync } from "node:fs";
import { open, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import process from "node:process";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { Command } from "commander";
import { invalid } from "../base/errors.ts";
import { counted } from "../import/reporter.ts";
import { nodeFiles } from "../platform/disk/files.ts";
import { addCommand, addTargetOptions, type TargetOptions } from "./options.ts";
import { printAnswer } from "./output.ts";
import { StderrReporter } from "./progress.ts";
import { withTarget } from "./target.ts";

interface ExportOptions extends TargetOptions {
  force?: boolean;
}

/** Writes beside `path` and renames, so that `path` never holds half an export. */
async function writeAtomically(path: string, text: Readable, gzip: boolean): Promise<void> {
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  const file = await open(partial, "wx").catch((cause) => {
    throw invalid(path, cause.code === "ENOENT" ? "its folder does not exist" : `cannot be written (${cause.code})`);
  });
  try {
    const output = createWriteStream(partial, { flags: "r+" });
    await (gzip ? pipeline(text, createGzip(), output) : pipeline(text, output));
    // Without this, power loss could leave the final name on an empty file.
    await file.sync();
    await file.close();
    await rename(partial, path);
    // Until the directory is synced, power loss can drop the name of an export that was reported as done.
    await nodeFiles.syncDirectory(dirname(path));
  } catch (error) {
    await file.close();
    await rm(partial, { force: true });
    throw error;
  }
}

/** The file that an export to `path` creates or replaces. */
async function destination(path: string, force: boolean | undefined): Promise<string> {
  if (!existsSync(path)) return path;
  if (!(await stat(path)).isFile()) throw invalid(path, "is not a file; name one, or none for standard output");
  if (!force) throw invalid(path, "already exists; pass --force to replace it", "conflict");
  return realpath(path);
}

async function exportTo(file: string, options: ExportOptions): Promise<void> {
  const path = file === "-" ? undefined : await destination(file, options.force);
  const { exportText } = await import("../import/write-export.ts");
  using reporter = new StderrReporter();
  const counts: Record<string, number> = {};
  await withTarget(options, (target) => {
    const text = Readable.from(exportText(target, reporter, counts), { objectMode: false });
    return path === undefined
      ? pipeline(text, process.stdout, { end: false })
      : writeAtomically(path, text, /\.gz$/i.test(file));
  });
  reporter.clear();
  const parts = Object.entries(counts).map(([type, count]) =>
    counted(count, type, type === "entity" ? "entities" : `${type}s`),
  );
  if (path === undefined) reporter.note(`Exported ${parts.join(", ")}.`);
  else printAnswer(options, { file, counts }, () => `Exported ${parts.join(", ")} to ${file}.`);
}

/** Adds `ebbdb export`. */
export function register(program: Command): void {
  const summary =
    "Write a database as JSON Lines that `ebbdb import` reads back; to standard output if no file is named";
  const command = addCommand(program, "export [file]", summary, [
    "export all.jsonl.gz",
    "export --url http://127.0.0.1:7070 | ebbdb import - --dir ./copy",
  ]).option("--force", "replace the file if it exists");
  addTargetOptions(command).action((file: string | undefined, options: ExportOptions) =>
    exportTo(file ?? "-", options),
  );
}
