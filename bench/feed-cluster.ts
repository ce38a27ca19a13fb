import { type Client, connect } from "../src/client/index.ts";
import type { ClusterStatus } from "../src/cluster/stats.ts";
import { isSameResult } from "./feed/exactness.ts";
import { loadSite } from "./feed/load.ts";
import { feedQuery } from "./feed/profiles.ts";
import { counted, row } from "./feed/setup.ts";
import { numbers, Site, topicFor } from "./feed/site.ts";
import { elapsedMs, feedFigure, medianMs, untilBuilt, untilQuiet, userQueue } from "./feed/timing.ts";
import { alternate, type Benchmark, type Result, scratchFolder } from "./harness.ts";
import { type Server, startEbbdb, startNats } from "./processes.ts";

/** Fewer than in `feed`: six servers and the client share the machine while the cluster loads. */
const EVENTS_PER_POST = 2;
const SETTLE_TIMEOUT_MS = 120_000;

/** Waits until every shard is served by the node that it is assigned to. */
async function untilHealthy({ url }: Server): Promise<void> {
  for (const deadlineMs = performance.now() + SETTLE_TIMEOUT_MS; performance.now() < deadlineMs; await Bun.sleep(200)) {
    const { healthy, nodes }: ClusterStatus = await (await fetch(`${url}/v1/cluster`)).json();
    if (healthy && nodes.every((node) => node.shards > 0)) return;
  }
  throw new Error("the cluster's shards are still moving after two minutes");
}

/** The percentage of the single server's results that the cluster gives too, in place and called exact. */
async function agreement(cluster: Client, single: Client, users: readonly number[]): Promise<number> {
  let [places, equal] = [0, 0];
  for (const user of users) {
    const query = { ...feedQuery(user, user % 2 === 0 ? undefined : topicFor(user)), at: Date.now() };
    const [ours, theirs] = [await cluster.top(query), await single.top(query)];
    places += Math.max(ours.results.length, theirs.results.length);
    if (ours.exact) equal += ours.results.filter((result, place) => isSameResult(result, theirs.results[place])).length;
  }
  return (100 * equal) / places;
}

/** The `home` feed from three nodes, beside one server with the same data. Both are real servers, asked over HTTP. */
export const run: Benchmark = async ({ quick, runs }) => {
  if (Bun.which("nats-server") === null) {
    console.error("The feed-cluster benchmark is skipped: it needs nats-server on the PATH.");
    return [];
  }
  const site = new Site(quick ? 10_000 : 1_000_000);
  const queries = quick ? 5 : 100;
  const [users, events, endMs] = [(2 * runs + 1) * queries, EVENTS_PER_POST * site.posts, Date.now()];
  await using stack = new AsyncDisposableStack();
  const [singleFolder, clusterFolder] = [stack.use(scratchFolder()), stack.use(scratchFolder())];
  const single = stack.use(connect(stack.use(await startEbbdb(singleFolder.path)).url));
  await loadSite(single, site, users, events, endMs);

  const nats = (await startNats(stack, clusterFolder.path)).join(",");
  const servers: Server[] = [];
  for (const name of ["a", "b", "c"]) {
    servers.push(stack.use(await startEbbdb(clusterFolder.path, ["--nats", nats, "--node", name])));
  }
  const nodes = servers.map((server) => stack.use(connect(server.url, { retryForMs: 120_000 })));
  const gateway = nodes[0] as Client;
  await untilHealthy(servers[0] as Server);
  const loadMs = await elapsedMs(() => loadSite(gateway, site, users, events, endMs));
  await untilHealthy(servers[0] as Server);
  for (const side of [nodes, [single]]) await untilBuilt(side, feedQuery(0, topicFor(0)));
  await untilQuiet([...nodes, single]);

  // Each side gets the same users in the same order, and the nodes take the queries in turn.
  const sideOf = (clients: readonly Client[]) => {
    const nextUsers = userQueue(users);
    return (topicOf: (user: number) => number | undefined): Promise<number> =>
      medianMs(nextUsers(queries), (user) => clients[user % clients.length]?.top(feedQuery(user, topicOf(user))));
  };
  const [timeCluster, timeSingle] = [sideOf(nodes), sideOf([single])];
  // Until the runtime has compiled the code, as it has in servers that are in use. These users are not asked for again.
  for (const clients of [nodes, [single]]) {
    for (let query = 0; query < 30 * queries; query++) {
      const user = users - 1 - (query % queries);
      await clients[query % clients.length]?.top(feedQuery(user, query % 2 === 0 ? undefined : topicFor(user)));
    }
  }
  const results: Result[] = [];
  for (const [sort, topicOf] of [
    ["", () => undefined],
    [" with a topic filter", topicFor],
  ] as const) {
    const before = await feedFigure(nodes, "fallbacks");
    const samples = await alternate(runs, { cluster: () => timeCluster(topicOf), single: () => timeSingle(topicOf) });
    const fallbacks = (await feedFigure(nodes, "fallbacks")) - before;
    const data = `${counted(site.posts)} posts and ${counted(events)} events, loaded in ${counted(loadMs / 1000)} s`;
    results.push(
      row(`The \`home\` feed${sort} on three nodes, over HTTP, median`, "ms", samples.cluster, {
        peers: [{ name: "one server", samples: samples.single, target: 0.2 }],
        note: fallbacks === 0 ? data : `${data}; ${fallbacks} searches fell back`,
      }),
    );
  }
  const share = await agreement(gateway, single, numbers(0, Math.min(users, 40)));
  return [...results, row("Results equal to one server's, and exact", "%", [share], { better: "higher", bound: 100 })];
};
