import { createWriteStream, rmSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { DAY_MS } from "../src/base/time.ts";
import { type Benchmark, scratchFolder } from "./harness.ts";

const EBBDB = join(import.meta.dirname, "../src/cli/main.ts");
const FLAGS = "--signal view --entity item --time time --weight amount --user user --json".split(" ");
const START_MS = Date.UTC(2025, 0, 1);
const SPAN_MS = 30 * DAY_MS;

/** A month of rows in order of time. Every entity occurs, and a few are far more popular than the rest. */
function* csvText(rows: number, entities: number): Generator<string> {
  yield "time,item,user,amount\n";
  for (let first = 0; first < rows; first += 10_000) {
    let text = "";
    for (let row = first; row < Math.min(rows, first + 10_000); row++) {
      const time = new Date(START_MS + (row / rows) * SPAN_MS).toISOString().slice(0, 19).replace("T", " ");
      const scattered = (row * 0.618_033_988_749_895) % 1;
      const entity = row % 2 === 0 ? (row / 2) % entities : Math.floor(entities * scattered ** 4);
      text += `${time},sku-${entity},u${row % 49_999},${1 + (row % 7)}\n`;
    }
    yield text;
  }
}

async function measure(file: string, rows: number): Promise<{ seconds: number; peakMiB: number }> {
  const dir = `${file}.data`;
  const startMs = performance.now();
  const child = Bun.spawn([process.execPath, EBBDB, "import", file, "--dir", dir, ...FLAGS], { stderr: "pipe" });
  const [answer, notes, code] = await Promise.all([
    new Response(child.stdout).text(),
    new Response(child.stderr).text(),
    child.exited,
  ]);
  const seconds = (performance.now() - startMs) / 1000;
  if (code !== 0 || JSON.parse(answer).imported !== rows) throw new Error(`the import failed: ${answer}${notes}`);
  rmSync(dir, { recursive: true });
  return { seconds, peakMiB: (child.resourceUsage()?.maxRSS ?? Number.NaN) / 2 ** 20 };
}

/** `ebbdb import` of a CSV file, against one a tenth as long over the same entities. */
export const run: Benchmark = async ({ quick, runs }) => {
  const [fewRows, entities] = quick ? [20_000, 2000] : [1_000_000, 100_000];
  using folder = scratchFolder();
  const sized = (rows: number) => ({
    rows,
    name: `${rows.toLocaleString("en-US")} rows`,
    file: join(folder.path, `${rows}.csv`),
    rates: [] as number[],
    peaksMiB: [] as number[],
  });
  const [short, long] = [sized(fewRows), sized(10 * fewRows)];
  for (const { file, rows } of [short, long]) await pipeline(csvText(rows, entities), createWriteStream(file));
  for (let turn = 0; turn < runs; turn++) {
    for (const size of [short, long]) {
      const { seconds, peakMiB } = await measure(size.file, size.rows);
      size.rates.push(size.rows / seconds);
      size.peaksMiB.push(peakMiB);
    }
  }
  return [
    {
      workload: `import ${long.name} of CSV`,
      unit: "rows/s",
      better: "higher",
      samples: long.rates,
      peers: [{ name: short.name, samples: short.rates, target: quick ? undefined : 10 / 12 }],
      note: "the whole command, with its check; ten times the rows may take up to twelve times as long",
    },
    {
      workload: `import ${long.name} of CSV, peak memory`,
      unit: "MiB",
      better: "lower",
      samples: long.peaksMiB,
      peers: [{ name: short.name, samples: short.peaksMiB, target: quick ? undefined : 1 / 1.5 }],
    },
  ];
};
