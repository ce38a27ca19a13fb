// Feeds that are harder than the usual one, or unlike it. Each is held to the time of the peer's plain feed.

import type { TopQuery } from "../../src/index.ts";
import type { Result } from "../harness.ts";
import { seeded } from "../traffic.ts";
import { type Check, exactnessRow } from "./exactness.ts";
import { drawWord, Extras } from "./extras.ts";
import { FeedRuns } from "./feed-runs.ts";
import { bytesPerPost } from "./home.ts";
import { inBatches, loadEdges, userEdges } from "./load.ts";
import { feedQuery, HOME, OTHER_PROFILES } from "./profiles.ts";
import { counted, row, type Setup } from "./setup.ts";
import { type EdgeSet, numbers, RARE_EVERY, RARE_TOPIC } from "./site.ts";
import { medianMs, untilBuilt, untilQuiet, userQueue } from "./timing.ts";

const MANY_FOLLOWS = 5000;

interface HardCase {
  workload: string;
  query(user: number): TopQuery;
  /** The users of each run. */
  users: number[][];
  /** Left out where the row has no target. */
  target?: number;
}

/** Times the cases and the peer in turn, run after run. */
async function timeCases(setup: Setup, cases: readonly HardCase[]): Promise<Result[]> {
  const { db, peer, runs, quick } = setup;
  // Warming up as user 0 leaves the measured users unseen.
  for (const { query } of cases) await untilBuilt([db], query(0));
  await untilQuiet([db]);
  const timed = cases.map((hardCase) => ({ ...hardCase, feeds: new FeedRuns(setup, hardCase.query) }));
  const nextPeerUsers = userQueue(setup.users);
  const peerSamples: number[] = [];
  for (let run = 0; run < runs; run++) {
    for (const { feeds, users } of timed) await feeds.run(users[run] as number[]);
    peerSamples.push(await medianMs(nextPeerUsers(quick ? 5 : 100), (user) => peer.feed(user)));
  }
  return timed.map(({ workload, feeds, target }) => {
    const peers = [{ name: "SQLite's plain feed", samples: peerSamples, target }];
    return row(`${workload}, median`, "ms", feeds.medians, { peers, note: feeds.note });
  });
}

function usersByRun({ runs, quick, nextUsers }: Setup): number[][] {
  return numbers(0, runs).map(() => nextUsers(quick ? 3 : 30));
}

/** The `home` feed for a user who follows very many creators, and with a filter that very few posts pass. */
export async function measureExtremes(setup: Setup): Promise<Result[]> {
  const { db, site, users, runs, quick } = setup;
  const usersPerRun = quick ? 2 : 7;
  const keenUsers = numbers(users, users + runs * usersPerRun);
  const keenEdges = (user: number): EdgeSet[] => site.edgesOf(user, MANY_FOLLOWS);
  await loadEdges(db, userEdges(keenUsers, keenEdges), 5000);
  await db.checkpoint();
  const keen = { query: (user: number) => feedQuery(user), users: [...inBatches(keenUsers, usersPerRun)], target: 1 };
  const name = `A user with ${counted(keenEdges(users)[0]?.targets.length ?? 0)} follows`;
  const rare = (user: number): TopQuery => feedQuery(user, RARE_TOPIC);
  const times = await timeCases(setup, [
    { workload: `${name}, first ask`, ...keen },
    { workload: `${name}, asking again`, ...keen },
    {
      workload: `A filter that 1 post in ${counted(RARE_EVERY)} passes`,
      query: rare,
      users: usersByRun(setup),
      target: 1,
    },
  ]);
  const checks = [0, 1].flatMap((user): Check[] => [
    { query: feedQuery(users + user), profile: HOME, edges: keenEdges(users + user), topic: undefined },
    { query: rare(user), profile: HOME, edges: site.edgesOf(user), topic: RARE_TOPIC },
  ]);
  return [...times, await exactnessRow(setup, "Those results equal to brute force", checks)];
}

/** Five other profiles, and a `words` filter. This adds to the data, so it comes after the other sections. */
export async function measureProfiles(setup: Setup): Promise<Result[]> {
  const { db, site, live, quick } = setup;
  const cases: HardCase[] = OTHER_PROFILES.map(({ name, about }) => ({
    workload: `A profile with ${about}`,
    query: (user) => feedQuery(user, undefined, name),
    users: usersByRun(setup),
    target: 1,
  }));
  const extras = new Extras(site);
  const askers = [...new Set(cases.flatMap(({ users }) => users.flat()))];
  const edges = userEdges(askers, (user) => extras.edgesOf(user));
  await extras.load(db);
  await loadEdges(db, edges, 5000);
  for (const batch of inBatches(extras.shares(), 2000)) await live.record(batch);
  for (const { name, profile } of OTHER_PROFILES) await db.defineProfile(name, profile);
  await db.checkpoint();

  const random = seeded(8);
  cases.push({
    workload: "`home` with a `words` filter on the title",
    query: (user) => ({ ...feedQuery(user), filter: { title: { words: drawWord(random) } } }),
    users: usersByRun(setup).map((users) => users.slice(0, 10)),
  });
  const times = await timeCases(setup, cases);
  const links = { tags: extras.tags, series: extras.series };
  const checks = OTHER_PROFILES.flatMap(({ name, profile }) =>
    askers.slice(0, quick ? 2 : 3).map((user): Check => {
      const own = [...site.edgesOf(user), ...extras.edgesOf(user)];
      return { query: feedQuery(user, undefined, name), profile, links, edges: own, topic: undefined };
    }),
  );
  return [
    ...times,
    await exactnessRow(setup, "The five profiles' results equal to brute force", checks),
    row("Memory for each post, with all six profiles", "bytes", [await bytesPerPost(setup)]),
  ];
}
