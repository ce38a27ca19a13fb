import { type Command, Option } from "commander";
import { DATE_ORDERS } from "../import/dates.ts";
import { DECIMAL_MARKS } from "../import/numbers.ts";
import { REPEATED_HOURS, TIME_UNITS } from "../import/times.ts";

/** Adds the flags of every command that reads a table. */
export function addTableFlags(command: Command): Command {
  const choice = (flags: string, text: string, choices: readonly string[]) => new Option(flags, text).choices(choices);
  return command
    .option("--skip-bad-rows", "leave out rows that cannot be read, instead of stopping")
    .option("--encoding <name>", "the code page of a file that is not Unicode, such as windows-1252")
    .option("--delimiter <character>", 'what parts the cells, if not a comma, "tab", a semicolon or a bar')
    .option("--no-header", "the file has no header; give columns by number, from 1")
    .option("--pad-rows", "read cells that are missing at the end of a row as blank")
    .option("--rows-at <path>", "the array that holds the rows, in a JSON object with several")
    .option("--timezone <zone>", "the zone of times that name none, such as Europe/London (default: UTC)")
    .addOption(choice("--date-order <order>", "how to read a date such as 03/04/2025", DATE_ORDERS))
    .addOption(choice("--time-unit <unit>", "what a time that is a number counts", TIME_UNITS))
    .addOption(choice("--repeated-hour <which>", "which to take when clocks went back", REPEATED_HOURS))
    .addOption(choice("--decimal <mark>", "how to read a number such as 1,234", DECIMAL_MARKS));
}
