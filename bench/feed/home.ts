import { alternate, median, quantile, type Result } from "../harness.ts";
import { FeedRuns } from "./feed-runs.ts";
import { feedQuery, PAGE } from "./profiles.ts";
import { row, type Setup } from "./setup.ts";
import { FOLLOWS, topicFor } from "./site.ts";
import { feedFigure, medianMs, userQueue } from "./timing.ts";

/** The share of the users who ask here. The rest are left for later sections. */
const USER_SHARE = 0.75;
const REPEAT_USERS = 20;
/** About a minute of traffic, after which the runtime has compiled the code as it has in a server that is in use. */
const WARM_UP_QUERIES = 6000;

function tailRows(name: string, { timings }: FeedRuns): Result[] {
  const ratios = timings.map(({ fromCall }) => quantile(fromCall, 0.99) / median(fromCall));
  const fromDue = timings.map((run) => quantile(run.fromDue, 0.99));
  return [
    row(`${name}, p99 over the median`, "times", ratios, { bound: 5 }),
    row(`${name}, p99 from when each query was due`, "ms", fromDue),
  ];
}

/** The time of the `home` feed while events arrive, and the memory that it takes. */
export async function measureHome(setup: Setup): Promise<Result[]> {
  const { db, peer, users, nextUsers, runs, quick } = setup;
  const queries = Math.ceil((users * USER_SHARE) / (2 * runs));
  const plain = new FeedRuns(setup, (user) => feedQuery(user));
  const byTopic = new FeedRuns(setup, (user) => feedQuery(user, topicFor(user)));
  const repeated = new FeedRuns(setup, (user) => feedQuery(user));

  const regulars = nextUsers(quick ? 2 : REPEAT_USERS);
  const repeats = Array.from({ length: 10 }, () => regulars).flat();
  // Warm up both sorts of query. This also makes the regulars repeat users.
  for (let query = 0; query < (quick ? 10 : WARM_UP_QUERIES); query++) {
    const user = regulars[query % regulars.length] as number;
    await db.top(feedQuery(user, query % 3 === 0 ? topicFor(query) : undefined));
  }
  await setup.live.during(async () => {
    await medianMs(repeats, (user) => db.top(feedQuery(user)));
    await medianMs(repeats, (user) => db.top(feedQuery(user, topicFor(user))));
  });

  const nextPeerUsers = userQueue(users);
  const timePeer = (ask: (user: number) => unknown) => () => medianMs(nextPeerUsers(Math.ceil(queries / 4)), ask);
  const samples = await alternate(runs, {
    plain: () => plain.run(nextUsers(queries)),
    peer: timePeer((user) => peer.feed(user)),
    byTopic: () => byTopic.run(nextUsers(queries)),
    peerByTopic: timePeer((user) => peer.feed(user, topicFor(user))),
    repeated: () => repeated.run(repeats),
    peerClustered: timePeer((user) => peer.feed(user, undefined, "posts_by_creator")),
  });
  const sqlite = { name: "SQLite", samples: samples.peer };
  const name = `Top ${PAGE} for a user with ${FOLLOWS} follows`;
  return [
    row(`${name}, median`, "ms", samples.plain, {
      peers: [
        { ...sqlite, target: 10 },
        { name: "with its rows stored by creator", samples: samples.peerClustered },
      ],
      note: plain.note,
    }),
    ...tailRows(name, plain),
    row("With a topic filter, median", "ms", samples.byTopic, {
      peers: [
        { name: "SQLite's plain feed", samples: samples.peer, target: 10 },
        { name: "with the filter", samples: samples.peerByTopic },
      ],
      note: byTopic.note,
    }),
    ...tailRows("With a topic filter", byTopic),
    row("For a user who has asked before, median", "ms", samples.repeated, { peers: [sqlite], note: repeated.note }),
    row("Memory for each post, with `home` and the topic filter", "bytes", [await bytesPerPost(setup)], { bound: 150 }),
  ];
}

/** The memory of the feed's columns, for each post. */
export async function bytesPerPost({ db, site }: Pick<Setup, "db" | "site">): Promise<number> {
  return (await feedFigure([db], "bytes")) / site.posts;
}
