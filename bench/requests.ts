import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { serveEntities } from "./http.ts";
import { type Server, startEmptyRoute } from "./processes.ts";
import { eventsOf, ID_SORTS, idsOf, population, skewedBatches } from "./traffic.ts";

const CONNECTIONS = 64;

/** A wrk script that posts the lines of a file in turn. */
const postLines = (path: string): string => `
local requests, turn = {}, 0
function init()
  for body in io.lines(${JSON.stringify(path)}) do
    requests[#requests + 1] = wrk.format("POST", "/v1/events", { ["Content-Type"] = "application/json" }, body)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end`;

async function requestsPerSecond(server: Server, script: string, seconds: number): Promise<number> {
  if (Bun.which("wrk") === null) throw new Error("this benchmark needs wrk; install it first");
  const wrk = Bun.spawn(["wrk", "-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "-s", script, server.url]);
  const output = await new Response(wrk.stdout).text();
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(`some requests failed:\n${output}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)?.[1]);
}

/** One event a request, from wrk on the same machine. */
export const run: Benchmark = async ({ quick, runs }) => {
  const results: Result[] = [];
  for (const sort of ID_SORTS) {
    const ids = idsOf(sort, population(quick));
    using folder = scratchFolder();
    await using server = await serveEntities(join(folder.path, "data"), sort, ids);
    await using empty = await startEmptyRoute(false);
    await using parsing = await startEmptyRoute(true);
    const [bodies, script] = [join(folder.path, "bodies"), join(folder.path, "post.lua")];
    const events = Array.from({ length: ids.length / 1000 }, skewedBatches(ids)).flatMap(eventsOf);
    writeFileSync(bodies, events.map((event) => JSON.stringify(event)).join("\n"));
    writeFileSync(script, postLines(bodies));
    const rates = await alternate(runs, {
      ours: () => requestsPerSecond(server, script, quick ? 1 : 5),
      empty: () => requestsPerSecond(empty, script, quick ? 1 : 3),
      parsing: () => requestsPerSecond(parsing, script, quick ? 1 : 3),
    });
    const workload = `Single events over HTTP, 64 connections, ${sort} IDs`;
    const peers = [
      { name: "an empty Hono route", samples: rates.empty, target: 0.5 },
      { name: "one that parses the body", samples: rates.parsing },
    ];
    results.push({ workload, unit: "events/s", better: "higher", samples: rates.ours, peers });
  }
  return results;
};
