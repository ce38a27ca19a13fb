import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Database } from "../database/database.ts";
import { type EventOptions, EventRows } from "./event-rows.ts";
import { counted, type Reporter } from "./reporter.ts";
import { BATCH_BYTES, type ImportLedger, patiently, sourceName, writeInOrder } from "./resume.ts";
import { foldName } from "./rows.ts";
import type { Source } from "./source.ts";

/** What an import did. In a whole one, `rows` is `earlier + imported + skipped`. */
export interface ImportResult {
  /** The rows of the file. */
  rows: number;
  /** Those that earlier runs had dealt with. */
  earlier: number;
  imported: number;
  /** Bad rows that this run left out. */
  skipped: number;
  /** The signals that this run defined. */
  defined: string[];
}

/** A file that has passed its check. */
export interface CheckedImport<Target> {
  rows: number;
  /** The bad rows, which will be left out. */
  skipped: number;
  write(target: Target): Promise<ImportResult>;
}

/** What importing a table needs of a `Database` or a client. */
export type TableTarget = ImportLedger & Pick<Database, "schema" | "defineSignal">;

/** Checks every row of a table, with no database at hand. */
export async function checkTable(
  source: Source,
  options: EventOptions & { label?: string | undefined },
  reporter: Reporter,
): Promise<CheckedImport<TableTarget>> {
  const events = new EventRows(source, options, reporter, Date.now());
  const { rows, skipped } = await events.table.check(events.read);
  const batchRows = Math.min(LIMITS.requestItems, Math.floor(BATCH_BYTES / events.largestEventBytes));

  // Another signal, kind or column of entities makes other events of the same file. Any other change of flags makes
  // the same events differently, and to import them again would count them twice.
  const column = (role: Parameters<EventRows["column"]>[0]): string => foldName(events.column(role) ?? "");
  const { label = "", signal = "", kind = "item", timezone = "UTC", repeatedHour = "" } = options;
  const { rowsAt } = events.table;
  const name = sourceName("table", source.digest, label, signal, column("signal"), kind, column("entity"), rowsAt);
  const spelling = [source.encoding.name, timezone, repeatedHour, options.timeUnit ?? "", ...events.table.answers()];
  const reading = sourceName("reading", name, column("time"), column("weight"), column("user"), ...spelling);

  const write = async (target: TableTarget): Promise<ImportResult> => {
    const earlier = await target.importProgress(name);
    const result: ImportResult = { rows, earlier, imported: 0, skipped: 0, defined: [] };
    if (earlier > 0 && (await target.importProgress(reading)) === 0) {
      const problem = `${counted(earlier, "row")} of it came in before with other flags, so nothing was changed`;
      const fix = "use the same flags to resume, or pass --label NAME to count the rows a second time";
      throw invalid(source.name, `${problem}; ${fix}`, "conflict");
    }
    if (earlier >= rows) return result;
    if (earlier > 0) reporter.note(`Resuming after ${counted(earlier, "row")}.`);

    const known = new Set((await target.schema()).signals.map((info) => info.name));
    result.defined = [...new Set(events.signals.values())].filter((wanted) => !known.has(wanted));
    for (const missing of result.defined) await target.defineSignal(missing, {});
    await patiently(() => target.importEvents({ source: reading, from: 0, to: 1, events: [] }));

    await writeInOrder(events.table.batches(events.read, batchRows, earlier), async ({ from, to, items }) => {
      await patiently(() => target.importEvents({ source: name, from, to, events: items }));
      result.imported += items.length;
      result.skipped += to - from - items.length;
    });
    return result;
  };
  return { rows, skipped, write };
}
