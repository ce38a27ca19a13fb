import { writeSync } from "node:fs";
import process from "node:process";

const DESCRIPTORS = { stdout: 1, stderr: 2 };
/** How much more output may bypass the streams: enough for start-up, and too little to block on any pipe. */
let directBudget = 1024;

function ignore(): void {}

/** A standard stream whose failure is ignored: a log collector that goes away must not take the database with it. */
export function guardedStream(name: "stdout" | "stderr"): NodeJS.WriteStream {
  const stream = process[name];
  return stream.listeners("error").includes(ignore) ? stream : stream.on("error", ignore);
}

/** Writes a line of server output. The first few bypass the streams, which take Bun several milliseconds to load. */
export function writeOutputLine(name: "stdout" | "stderr", line: string): void {
  directBudget -= line.length + 1;
  try {
    if (directBudget >= 0) return void writeSync(DESCRIPTORS[name], `${line}\n`);
  } catch {
    // Fall back to the stream, which can wait for a full pipe.
    directBudget = 0;
  }
  guardedStream(name).write(`${line}\n`);
}
