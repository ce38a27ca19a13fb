import process from "node:process";
import { type Command, InvalidArgumentError, Option } from "commander";

/** The flag of every command that prints a result. */
export interface OutputOptions {
  json?: boolean;
}

/** The flags of a command that works on a directory. */
export interface DirectoryOptions {
  dir: string;
}

/** The flags of a command that opens a database. */
export interface OpenOptions extends DirectoryOptions {
  config?: string;
  maxHot?: number;
}

/** The flags of a command that works on a directory or through a server. */
export interface TargetOptions extends OpenOptions, OutputOptions {
  url?: string;
  key?: string;
}

/**
 * Adds a command whose `--help` ends with examples, each given without the leading `ebbdb`.
 *
 * @example addTargetOptions(addCommand(program, "top", "List the top entities", ["top --by view.score.24h"]))
 */
export function addCommand(parent: Command, usage: string, summary: string, examples: readonly string[]): Command {
  return addExamples(parent.command(usage).description(summary), examples);
}

/** Ends a command's `--help` with examples. */
export function addExamples(command: Command, examples: readonly string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((line) => `  ebbdb ${line}`).join("\n")}`);
}

/** Adds {@link OutputOptions}. */
export function addJsonOption(command: Command): Command {
  return command.option("--json", "print only JSON on standard output");
}

/** Adds {@link DirectoryOptions}. */
function addDirectoryOption(command: Command): Command {
  return command.addOption(new Option("--dir <path>", "the database's directory").default("./data").env("EBBDB_DIR"));
}

/** Adds the flags of a command that works on a database's files, and says what to do instead of `--url`. */
export function addFileOptions(command: Command): Command {
  return addJsonOption(addDirectoryOption(command))
    .addOption(new Option("--url <url>").hideHelp())
    .on("option:url", () => {
      command.error(
        `error: ${command.name()} works on files, not through --url; run it on the server's machine with --dir`,
      );
    });
}

/** Adds {@link OpenOptions}. */
export function addOpenOptions(command: Command): Command {
  return addDirectoryOption(command)
    .addOption(new Option("--config <file>", "a JSON file of settings").env("EBBDB_CONFIG"))
    .option("--max-hot <slots>", "the most (entity, signal) pairs to keep in memory", parseInteger);
}

/** Adds {@link TargetOptions}. */
export function addTargetOptions(command: Command): Command {
  addOpenOptions(command)
    .option("--url <url>", "go through the server at this URL instead of opening --dir")
    .addOption(new Option("--key <key>", "the API key for --url").env("EBBDB_KEY"))
    .hook("preAction", (self) => {
      const local = ["dir", "config", "maxHot"].some((name) => self.getOptionValueSource(name) === "cli");
      if (local && self.getOptionValue("url") !== undefined) {
        self.error("error: --url cannot be used with --dir, --config or --max-hot; the server has its own");
      }
    });
  return addJsonOption(command);
}

/** The key to send to a server: `--key` or `EBBDB_KEY`, or else the admin key. */
export function apiKey(options: { key?: string }): string | undefined {
  return options.key || process.env.EBBDB_ADMIN_KEY || undefined;
}

/** Reads a flag's value as a whole number. */
export function parseInteger(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number.");
}

/** Reads a flag's value as a number. */
export function parseNumber(text: string): number {
  if (text.trim() !== "" && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError("Expected a number.");
}

/** Reads a flag's value as epoch milliseconds if it is all digits. The database checks it either way. */
export function parseTime(text: string): string | number {
  return /^\d+$/.test(text) ? Number(text) : text;
}
