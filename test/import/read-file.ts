import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { EventRows } from "../../src/import/event-rows.ts";
import { Source } from "../../src/import/source.ts";
import { newFolder } from "../support/folders.ts";

/** A temporary directory, with a way to save a file in it. */
export function scratch() {
  const folder = newFolder();
  const file = (name, content) => {
    writeFileSync(join(folder.path, name), content);
    return join(folder.path, name);
  };
  return { ...folder, file };
}

/** A reporter that keeps its notes. */
export function quietReporter() {
  const notes = [];
  return { notes, note: (text) => notes.push(text), progress() {} };
}

/** Saves some content, and gives the events that an import would read from it. */
export async function readFile(content, flags = {}) {
  using folder = scratch();
  const options = { signal: "view", entity: "item", time: "time", ...flags };
  const reporter = quietReporter();
  const source = await Source.open(folder.file("rows", content), options.encoding);
  try {
    const rows = new EventRows(source, options, reporter, Date.UTC(2026, 0, 1));
    await rows.table.check(rows.read);
    const events = [];
    for await (const batch of rows.table.batches(rows.read, 1000)) events.push(...batch.items);
    return { events, notes: reporter.notes };
  } finally {
    await source.close();
  }
}

/** One field of each event that an import would read. */
export async function readField(field, content, flags) {
  return (await readFile(content, flags)).events.map((event) => event[field]);
}

/** The message with which an import would refuse some content. */
export async function refusal(content, flags) {
  const outcome = await readFile(content, flags).catch((error) => error);
  if (outcome.name !== "EbbdbError")
    throw new Error(`expected a refusal, got ${outcome.stack ?? JSON.stringify(outcome)}`);
  return outcome.message;
}
