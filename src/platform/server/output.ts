import { writeSync } from "node:fs";
import process from "node:process";

const DESCRIPTORS = { stdout: 1, stderr: 2 };
/** Enough for what a server says as it starts, and little enough for any pipe to take without blocking. */
let directLength = 1024;

function ignore(): void {}

/** A standard stream whose failure is ignored: a log collector that goes away must not take the database with it. */
export function guardedStream(name: "stdout" | "stderr"): NodeJS.WriteStream {
  const stream = process[name];
  return stream.listeners("error").includes(ignore) ? stream : stream.on("error", ignore);
}

/** Writes a line of a server's output. The first few pass the streams by, which take Bun several milliseconds to load. */
export function writeOutputLine(name: "stdout" | "stderr", line: string): void {
  directLength -= line.length + 1;
  try {
    if (directLength >= 0) return void writeSync(DESCRIPTORS[name], `${line}\n`);
  } catch {
    // The stream can wait for a pipe that is full.
    directLength = 0;
  }
  guardedStream(name).write(`${line}\n`);
}
