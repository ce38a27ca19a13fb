import type { Core } from "../../wasm/core.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { utf8 } from "../base/bytes.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { Verifier } from "../claims/verifier.ts";
import type { Backend, DomainStores } from "../database/backend.ts";
import type { Settings } from "../database/settings.ts";
import type { FeedService } from "../feed/service.ts";
import { HybridClock } from "../log/hybrid-clock.ts";
import type { Stamp } from "../log/log.ts";
import type { SharedLogDriver } from "../shared-log/driver.ts";
import { Replica, type ReplicaOptions } from "../shared-log/replica.ts";
import { defaultSignals } from "../signals/schema.ts";
import type { Outcome, Outcomes, Peers, Request, SentCall } from "./calls.ts";
import { ClusterFeed } from "./feed.ts";
import type { HighWater } from "./high-water.ts";
import { HomeCache } from "./home-cache.ts";
import { splitPosition } from "./position.ts";
import { routedStores } from "./routed-stores.ts";
import { Router } from "./router.ts";
import type { ClusterSettings } from "./settings.ts";
import { ShardHost } from "./shard-host.ts";
import type { ClusterStats, ClusterStatus, NodeStats } from "./stats.ts";
import { describeCluster, describeNode } from "./status.ts";
import { MAX_SKEW_MS, type Report, type Topology } from "./topology.ts";

/** What a {@link ClusterNode} is made of. */
export interface NodeParts extends Pick<ReplicaOptions, "newCore" | "newStore" | "compression"> {
  topology: Topology;
  peers: Peers;
  highWater: HighWater;
  core: Core;
  clock: Clock;
  settings: Settings & ClusterSettings;
  report: Report;
  driverOf(shard: number): SharedLogDriver;
}

const STATUS_TIMEOUT_MS = 2000;
const POLL_MS = 50;
/** How long a node that is stopping waits for others to take its shards. */
const HANDOVER_MS = 10_000;
/** Budgets that are set for a process, with the least that each of its engines gets. */
const BUDGETS = {
  maxHot: 1,
  indexCacheBytes: 0,
  entityCacheBytes: 0,
  feedMemoryBytes: 0,
  storeCacheBytes: 65_536,
  maxQueuedBytes: 4096,
};

/** One node of a cluster: the owner of some shards, and a gateway to all. */
export class ClusterNode implements Backend {
  readonly signals: DomainStores["signals"];
  readonly entities: DomainStores["entities"];
  readonly profiles: DomainStores["profiles"];
  readonly columns: DomainStores["columns"];
  readonly claims: DomainStores["claims"];
  readonly keys: DomainStores["keys"];
  readonly feed: FeedService;
  readonly #parts: NodeParts;
  readonly #stamps: HybridClock;
  readonly #router: Router;
  readonly #host: ShardHost;
  readonly #cache: HomeCache;

  /** Call `topology.join` next. */
  constructor(parts: NodeParts) {
    const { topology, peers, core, clock, settings, report } = parts;
    this.#parts = parts;
    // Stamps never go back, so one from a clock that is far ahead would drag every shard's commit times along.
    const now = (): number => clock.now() - (topology.clockFailure ? topology.skewMs : 0);
    this.#stamps = new HybridClock({ now }, crc32c(core, utf8(topology.name)));
    const router = new Router({
      ...{ topology, peers, core, clock, maxWaitMs: settings.maxWaitMs },
      execute: (call) => this.#host.execute(call),
      sendStamp: () => this.#stamps.next(),
      receiveStamp: (stamp) => this.#receive(stamp),
    });
    this.#router = router;
    this.#host = new ShardHost({
      highWater: parts.highWater,
      topology,
      router,
      peers,
      clock,
      report,
      startReplica: (...args) => this.#start(...args),
    });
    this.#cache = new HomeCache(topology, peers, clock);
    const stores = routedStores(router, {
      nearby: () => this.#host.served.values().next().value?.replica.local,
      reach: (position) => this.#reach(position),
      cached: (name, ask) => this.#cache.get(name, ask),
      clearCachesAfter: (write) => this.#cache.clearAfter(write),
      checks: {
        signals: new Map(defaultSignals().map((signal) => [signal.name, signal])),
        claims: new Verifier({ clock, core, realm: settings.realm }),
        now: () => clock.now(),
      },
    });
    ({
      signals: this.signals,
      entities: this.entities,
      profiles: this.profiles,
      columns: this.columns,
      claims: this.claims,
      keys: this.keys,
    } = stores);
    this.feed = new ClusterFeed(router, this.#stamps, clock);
    topology.onMap = () => {
      this.#host.reconcile();
      peers.abandon((id) => !topology.isMember(id));
    };
    const answer = async (text: string): Promise<string> => JSON.stringify(await this.#answer(JSON.parse(text)));
    peers.listen(answer, now);
  }

  get failure(): EbbdbError | undefined {
    const { served, problems } = this.#host;
    const own = [...problems.values(), ...Array.from(served.values(), ({ replica }) => replica.failure)];
    return this.#parts.topology.failure ?? own.find(Boolean);
  }

  get clock(): Clock {
    return this.#parts.clock;
  }

  now(): number {
    return this.#parts.clock.now();
  }

  beforeRead(after: string | undefined): Promise<void> | undefined {
    this.#router.checkOpen();
    return after === undefined ? undefined : this.#reach(after);
  }

  async checkpoint(): Promise<void> {
    await this.#router.every((shard) => shard.maintain("checkpoint"));
  }

  async compact(): Promise<void> {
    await this.#router.every((shard) => shard.maintain("compact"));
  }

  stats(): ClusterStats {
    this.#router.checkOpen();
    const served = [...this.#host.served].sort(([left], [right]) => left - right);
    const shards = served.flatMap(([shard, { replica }]) =>
      replica.stats().shards.map((stats) => ({ ...stats, shard })),
    );
    return { shards, cluster: this.#nodeStats() };
  }

  /** Asks every node how it is. */
  async clusterStatus(): Promise<ClusterStatus> {
    const { topology, peers, settings } = this.#parts;
    // The next beat reads the map too, and reports a failure.
    await topology.refresh().catch(() => undefined);
    const { map } = topology;
    const asked = map.members.map(({ id }): NodeStats | Promise<NodeStats | undefined> => {
      if (id === topology.id) return this.#nodeStats();
      return peers.ask(id, '{"type":"status"}', STATUS_TIMEOUT_MS).then(JSON.parse, () => undefined);
    });
    return { cluster: settings.cluster, node: topology.name, ...describeCluster(map, await Promise.all(asked)) };
  }

  /** Resolves once this node serves all that is assigned to it, or has met damage, or after `timeoutMs`. */
  async settle(timeoutMs: number): Promise<void> {
    const { topology } = this.#parts;
    const { served, problems } = this.#host;
    const isDone = (shard: number): boolean =>
      !topology.isAssigned(shard) || served.has(shard) || problems.get(shard)?.code === "corrupt";
    await this.#until(() => this.#router.shards.every(isDone), timeoutMs);
  }

  /** Hands this node's shards to the others, and leaves. */
  async close(): Promise<void> {
    const { topology, report } = this.#parts;
    const warn = (error: Error): void => report("warn", `could not hand over the shards: ${error.message}`);
    const isLeftOver = (shard: number): boolean =>
      topology.isAssigned(shard) || topology.map.shards[shard]?.assigned === null;
    const handedOver = (): boolean => [...this.#host.served.keys()].every(isLeftOver);
    await topology.drain().then(() => this.#until(handedOver, HANDOVER_MS), warn);
    this.#router.close();
    await topology.leave(await this.#host.close()).catch(warn);
  }

  async #until(isDone: () => boolean, timeoutMs: number): Promise<void> {
    const { clock } = this.#parts;
    for (const endMs = clock.monotonic() + timeoutMs; !isDone() && clock.monotonic() < endMs; )
      await sleep(clock, POLL_MS);
  }

  async #reach(after: string): Promise<void> {
    const positions = splitPosition(this.#router, after, "after");
    await Promise.all(Array.from(positions, ([shard, position]) => this.#router.on(shard).reach(position)));
  }

  #nodeStats(): NodeStats {
    return { ...describeNode(this.#parts.topology, this.#host, this.failure), ...this.#router.counts };
  }

  #receive(stamp: Stamp): void {
    // Two good clocks are at most this far apart, and one that is wrong itself cannot judge.
    const { clock, topology } = this.#parts;
    if (stamp.physicalMs <= clock.now() - topology.skewMs + 2 * MAX_SKEW_MS) this.#stamps.receive(stamp);
  }

  async #answer(request: Request): Promise<unknown> {
    if (request.type === "status") return this.#nodeStats();
    // After a no, the successor waits for the lease to end. The next beat reports a map that cannot be read.
    if (request.type === "release") return this.#host.release(request.shard).catch(() => false);
    if (request.type === "forget") {
      this.#cache.forget();
      return true;
    }
    if (request.type !== "calls") throw new EbbdbError("unsupported_format", "a newer node has called; upgrade ebbdb");
    this.#receive(request.stamp);
    const tooOld = { elsewhere: `node ${this.#parts.topology.name} runs a newer release; upgrade this one too` };
    const execute = (call: SentCall): Promise<Outcome> =>
      this.#host.execute({ ...call, args: call.args.map((number) => request.values?.[number]) });
    const outcomes = await Promise.all(request.callsV2?.map(execute) ?? request.calls.map(() => tooOld));
    return { outcomes, stamp: this.#stamps.next() } satisfies Outcomes;
  }

  #start(shard: number, onStop: NonNullable<ReplicaOptions["onStop"]>): Promise<Replica> {
    const { topology, clock, report, driverOf, newCore, newStore, compression } = this.#parts;
    const { shards, members } = topology.map;
    // With room for the shards of one node that fails.
    const engines = Math.ceil(shards.length / Math.max(1, members.length - 1));
    const settings = { ...this.#parts.settings };
    for (const [name, least] of Object.entries(BUDGETS) as [keyof typeof BUDGETS, number][]) {
      settings[name] = Math.max(least, Math.floor(settings[name] / engines));
    }
    return Replica.start({
      ...{ clock, settings, newCore, newStore, compression, onStop },
      driver: driverOf(shard),
      writers: "one",
      stamps: this.#stamps,
      warn: (message) => report("warn", message, { shard }),
      onProblem: (error) => report(error.code === "corrupt" ? "error" : "warn", error.message, { shard }),
    });
  }
}
