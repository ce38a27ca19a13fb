import { join } from "node:path";
import { connect } from "../../src/client/index.ts";
import { alternate, median, type Result, scratchFolder } from "../harness.ts";
import { type Server, startEbbdb } from "../processes.ts";
import { feedQuery } from "./profiles.ts";
import { row, type Setup } from "./setup.ts";
import { elapsedMs, feedFigure, userQueue } from "./timing.ts";

/** Feeds are asked for in rounds of this many, and the server's figures are read after each round. */
const ROUND_FEEDS = 10;
/** A round is at full speed if its median is within this factor of the settled one. */
const FULL_SPEED_FACTOR = 1.5;
const GIVE_UP_MS = 120_000;

interface Round {
  /** Since the server was spawned. */
  endMs: number;
  feedMs: number[];
}

interface WarmUp {
  firstFeedMs: number;
  fullSpeedSeconds: number;
  settledMs: number;
}

/** Asks a server that has just become ready for one feed after another, until the columns have served for `settleMs`. */
async function warmUp(server: Server, users: number, settleMs: number): Promise<WarmUp> {
  const spawnedMs = performance.now() - server.readyMs;
  await using client = connect(server.url);
  const nextUsers = userQueue(users);
  const firstFeedMs = await elapsedMs(() => client.top(feedQuery(users - 1)));
  // The rounds since the last one in which a column was unfinished or a feed fell back.
  let served: Round[] = [];
  let [fallbacks, endMs] = [0, 0];
  while (endMs < (served[0]?.endMs ?? GIVE_UP_MS) + settleMs) {
    const feedMs: number[] = [];
    for (const user of nextUsers(ROUND_FEEDS)) feedMs.push(await elapsedMs(() => client.top(feedQuery(user))));
    endMs = performance.now() - spawnedMs;
    const before = fallbacks;
    fallbacks = await feedFigure([client], "fallbacks");
    if (fallbacks > before || (await feedFigure([client], "building")) > 0) served = [];
    else served.push({ endMs, feedMs });
  }
  const settledMs = median(served.slice(Math.floor(0.75 * served.length)).flatMap((round) => round.feedMs));
  const firstFast = served.find((round) => median(round.feedMs) <= FULL_SPEED_FACTOR * settledMs);
  return { firstFeedMs, fullSpeedSeconds: (firstFast?.endMs ?? Number.POSITIVE_INFINITY) / 1000, settledMs };
}

/** Starts the real server on the loaded database, which has no log to replay. */
export async function measureRestart({ users, runs, quick }: Setup, directory: string): Promise<Result[]> {
  using folder = scratchFolder();
  const columnsOff = join(folder.path, "columns-off.json");
  await Bun.write(columnsOff, JSON.stringify({ feedMemoryBytes: 0 }));
  const readyMs = async (flags: string[]): Promise<number> => {
    await using server = await startEbbdb(directory, flags);
    return server.readyMs;
  };
  // The first start also reads the program from the disk.
  await readyMs([]);
  // A start is short and noisy, so it is measured more often than the rest.
  const ready = await alternate(quick ? runs : 3 * runs, {
    ours: () => readyMs([]),
    off: () => readyMs(["--config", columnsOff]),
  });
  const firstFeedOff = async (): Promise<number> => {
    await using server = await startEbbdb(directory, ["--config", columnsOff]);
    await using client = connect(server.url);
    return await elapsedMs(() => client.top(feedQuery(users - 1)));
  };
  const { firstOff } = await alternate(runs, { firstOff: firstFeedOff });
  const warmUps: WarmUp[] = [];
  while (warmUps.length < runs) {
    await using server = await startEbbdb(directory);
    warmUps.push(await warmUp(server, users, quick ? 200 : 4000));
  }
  const samples = (figure: keyof WarmUp): number[] => warmUps.map((run) => run[figure]);
  return [
    row("Restart, until ready", "ms", ready.ours, {
      peers: [{ name: "`feedMemoryBytes: 0`", samples: ready.off, target: 0.95 }],
    }),
    row("Restart, the first feed", "ms", samples("firstFeedMs"), {
      peers: [{ name: "`feedMemoryBytes: 0`", samples: firstOff }],
    }),
    row("Restart, until feeds run at full speed", "s", samples("fullSpeedSeconds"), {
      bound: 10,
      note: `from the start of the process; they settle at ${median(samples("settledMs")).toFixed(2)} ms over HTTP`,
    }),
  ];
}
