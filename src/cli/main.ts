#!/usr/bin/env bun
import process from "node:process";
import { CommanderError } from "commander";
import { EbbdbError } from "../base/errors.ts";
import { EXIT, printNote } from "./output.ts";
import { createProgram } from "./program.ts";

/** Prints an error, and returns the exit code for it. */
function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  if (error instanceof EbbdbError) {
    printNote(`error: ${error.message}`);
    return error.code === "invalid_input" ? EXIT.usage : EXIT.failure;
  }
  // A system call's message says enough. Anything else is a bug, and its stack is what a report needs.
  printNote(`error: ${error instanceof Error ? ("syscall" in error ? error.message : error.stack) : error}`);
  return EXIT.failure;
}

const args = process.argv.slice(2);

// A reader such as `head` may close the pipe once it has seen enough. A server must keep running even then.
if (args[0] !== "serve") {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    process.exit(error.code === "EPIPE" ? EXIT.ok : report(error));
  });
}

try {
  await (await createProgram(args[0])).parseAsync(args, { from: "user" });
} catch (error) {
  process.exitCode = report(error);
}
