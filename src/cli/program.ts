import { Command } from "commander";
import { VERSION } from "../version.ts";
import * as backup from "./backup.ts";
import * as cluster from "./cluster.ts";
import * as demo from "./demo.ts";
import * as exportCommand from "./export.ts";
import * as importCommand from "./import.ts";
import * as importVotes from "./import-votes.ts";
import * as keygen from "./keygen.ts";
import * as keys from "./keys.ts";
import { addExamples } from "./options.ts";
import * as repair from "./repair.ts";
import * as resolve from "./resolve.ts";
import * as restore from "./restore.ts";
import * as serve from "./serve.ts";
import * as top from "./top.ts";
import * as verify from "./verify.ts";

/** In the order of `--help`. Each loads the engine only when it runs, so that help and mistakes answer at once. */
const COMMANDS = [
  serve,
  demo,
  importCommand,
  exportCommand,
  top,
  importVotes,
  resolve,
  keygen,
  keys,
  verify,
  repair,
  backup,
  restore,
  cluster,
];

/** The `ebbdb` command. It throws instead of ending the process. */
export function createProgram(): Command {
  const program = new Command("ebbdb")
    .description("A crash-safe storage engine for what is hot now and what is believed")
    .version(VERSION)
    .showHelpAfterError("(add --help for usage and examples)")
    .exitOverride();
  for (const command of COMMANDS) command.register(program);
  return addExamples(program, [
    "demo",
    "import sales.csv --signal purchase --entity StockCode --time InvoiceDate",
    "top --by purchase.count.all",
    "serve",
  ]);
}
