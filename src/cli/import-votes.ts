import type { Command } from "commander";
import { counted } from "../import/reporter.ts";
import type { VoteImport, VoteImportOptions } from "../import/vote-rows.ts";
import { addSecretOption, loadSecret, type SecretOptions } from "./agent-secret.ts";
import { addCommand, addTargetOptions, type TargetOptions } from "./options.ts";
import { printAnswer } from "./output.ts";
import { StderrReporter } from "./progress.ts";
import { addTableFlags } from "./table-flags.ts";
import { withTarget } from "./target.ts";

function describe({ rows, imported, duplicates, skipped }: VoteImport): string {
  if (imported === 0 && duplicates > 0)
    return `All ${counted(duplicates, "vote")} were imported before; nothing changed.`;
  const notes = [duplicates > 0 && counted(duplicates, "repeat"), skipped > 0 && `${counted(skipped, "bad row")}`];
  const left = notes.filter(Boolean).join(" and ");
  return `Imported ${counted(imported, "vote")} from ${counted(rows, "row")}${left && `, leaving out ${left}`}.`;
}

/** Adds `ebbdb import-votes`. */
export function register(program: Command): void {
  const command = addCommand(program, "import-votes <file>", "Import workers' answers as signed claims", [
    "import-votes labels.csv --predicate genre --subject item --agent worker --object answer",
    "import-votes labels.jsonl.gz --predicate genre --subject task.id --agent worker --object label --time at",
  ])
    .requiredOption("--predicate <name>", "the question that every row answers")
    .requiredOption("--subject <column>", "the column of what is asked about")
    .requiredOption("--agent <column>", "the column of who answered")
    .requiredOption("--object <column>", "the column of the answer")
    .option("--time <column>", "the column of when (default: every answer is dated 1970-01-01)")
    .option("--realm <realm>", "the realm of the server at --url, if it has one");
  addTargetOptions(addTableFlags(addSecretOption(command)));
  command.action(async (file: string, options: VoteImportOptions & SecretOptions & TargetOptions) => {
    const { importVotes } = await import("../import/vote-rows.ts");
    using reporter = new StderrReporter();
    const result = await importVotes(file, options, reporter, {
      loadSecret: () => loadSecret(options),
      withTarget: (write) => withTarget(options, write, { create: true, retryForMs: 30_000 }),
    });
    reporter.clear();
    printAnswer(options, result, describe);
  });
}
