import { existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { alternate, type Result, scratchFolder } from "../harness.ts";
import { CANDIDATES, RANK_USERS, rankMicros } from "./rank-timing.ts";
import { row, type Setup } from "./setup.ts";
import { untilQuiet } from "./timing.ts";

/** The last commit that scored a profile's candidates in JavaScript, from rows of JSON. */
const BASELINE = "fb673b1";
const ROOT = join(import.meta.dirname, "../..");

/** Unpacks the baseline, and says whether git had it. It needs no package that this checkout lacks. */
async function extractBaseline(directory: string): Promise<boolean> {
  await Bun.$`git -C ${ROOT} archive ${BASELINE} | tar -x -C ${directory}`.quiet().nothrow();
  if (!existsSync(join(directory, "src/index.ts"))) return false;
  symlinkSync(join(ROOT, "node_modules"), join(directory, "node_modules"));
  return true;
}

/** Runs rank-baseline.ts, and waits until it has loaded the site. It stays up, so that its caches are warm like ours. */
async function startBaseline(checkout: string, posts: number) {
  let reply = Promise.withResolvers<number>();
  const script = join(import.meta.dirname, "rank-baseline.ts");
  const child = Bun.spawn([process.execPath, script, checkout, String(posts)], {
    stderr: "inherit",
    ipc: (message: number) => reply.resolve(message),
    onExit: () => reply.reject(new Error(`the process that runs ${BASELINE} ended; its message is above`)),
  });
  await reply.promise;
  return {
    rankMicros(durationMs: number): Promise<number> {
      reply = Promise.withResolvers();
      child.send(durationMs);
      return reply.promise;
    },
    async [Symbol.asyncDispose](): Promise<void> {
      child.kill("SIGKILL");
      await child.exited;
    },
  };
}

/** `rank` by `home`, beside the same call on an earlier commit. */
export async function measureRank({ db, site, runs, quick }: Setup): Promise<Result[]> {
  using checkout = scratchFolder();
  if (!(await extractBaseline(checkout.path))) {
    console.error(`The rank section is skipped: it needs git, tar and a clone that has the commit ${BASELINE}.`);
    return [];
  }
  await using baseline = await startBaseline(checkout.path, site.posts);
  await untilQuiet([db]);
  const durationMs = quick ? 100 : 2000;
  const samples = await alternate(runs, {
    ours: () => rankMicros(db, site, durationMs),
    baseline: () => baseline.rankMicros(durationMs),
  });
  return [
    row(`\`rank\` of ${CANDIDATES} random posts by \`home\``, "µs", samples.ours, {
      peers: [{ name: `commit ${BASELINE}`, samples: samples.baseline, target: 20 }],
      note: `${RANK_USERS} users in turn; the older commit's metadata was written straight to its store, with no index`,
    }),
  ];
}
