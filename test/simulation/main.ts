import { parseArgs } from "node:util";
import { SABOTAGES } from "./sabotage.ts";
import { simulate } from "./simulation.ts";
import { newCounts } from "./world.ts";

const USAGE = `usage: bun run simulate [--seed N] [--crashes N] [--trace] [--without ${Object.keys(SABOTAGES).join("|")}]`;
const REPORT_CRASHES = 5000;

function readOptions() {
  const text = { type: "string" };
  const { values } = parseArgs({ options: { seed: text, crashes: text, without: text, trace: { type: "boolean" } } });
  const whole = (name, otherwise) => {
    if (values[name] === undefined) return otherwise;
    if (/^\d{1,9}$/.test(values[name])) return Number(values[name]);
    throw new Error(`--${name} takes a whole number of up to 9 digits`);
  };
  if (values.without && !Object.hasOwn(SABOTAGES, values.without)) throw new Error("--without names nothing known");
  return {
    seed: whole("seed", Math.floor(Math.random() * 9e8)),
    crashes: whole("crashes", values.seed === undefined ? 1000 : 1),
    without: values.without,
    trace: values.trace ? console.log : undefined,
  };
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

const { without, trace } = options;
const counts = newCounts();
let { seed } = options;

const failed = [];
// A long run goes on past a failure, to show whether there are others.
const mostFailures = options.crashes > 1 ? 5 : 1;

function report(error) {
  console.error(error.cause ?? error.message);
  console.error(`replay with: bun run simulate --seed ${seed} --trace${without ? ` --without ${without}` : ""}`);
  failed.push(seed);
  process.exitCode = 1;
}

process.on("unhandledRejection", (cause) => report({ cause }));
for (let reported = 0; counts.crashes < options.crashes && failed.length < mostFailures; seed++) {
  await simulate(seed, { counts, sabotage: SABOTAGES[without], trace }).catch(report);
  if (counts.crashes - reported < REPORT_CRASHES) continue;
  reported = counts.crashes;
  console.log(`${reported} crashes, up to seed ${seed}`);
}
const { user, system } = process.cpuUsage();
console.table(counts);
const cpuMs = ((user + system) / 1000 / counts.crashes).toFixed(1);
const verdict = failed.length === 0 ? "all passed" : `${failed.join(", ")} FAILED`;
console.log(`seeds ${options.seed} to ${seed - 1}: ${verdict}, at ${cpuMs} ms of CPU a crash`);
