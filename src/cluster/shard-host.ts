import { type Clock, sleep } from "../base/clock.ts";
import { EbbdbError, storageError, unavailable } from "../base/errors.ts";
import type { Replica } from "../shared-log/replica.ts";
import type { Stop } from "../shared-log/shared-log.ts";
import type { Call, Outcome, Peers } from "./calls.ts";
import { failed } from "./calls.ts";
import type { HighWater } from "./high-water.ts";
import type { Router } from "./router.ts";
import { Shard } from "./shard.ts";
import type { Placement } from "./shard-map.ts";
import { LEASE_MS, type Report, type Topology } from "./topology.ts";

/** What a {@link ShardHost} is made of. */
export interface HostParts {
  topology: Topology;
  router: Router;
  peers: Peers;
  highWater: HighWater;
  clock: Clock;
  report: Report;
  startReplica(shard: number, onStop: (stop: Stop) => void): Promise<Replica>;
}

/** A shard that this node serves. */
export interface HostedShard {
  replica: Replica;
  shard: Shard;
  calls: number;
}

const RETRY_MS = { passing: 500, damaged: 5000 };
const DRAIN = { pollMs: 5, longestMs: 1000 };

const isDamage = ({ code }: EbbdbError): boolean => code === "corrupt" || code === "unsupported_format";

/** Takes, serves and lets go of shards, as the map says. */
export class ShardHost {
  readonly served = new Map<number, HostedShard>();
  readonly counts = { takeovers: 0, fenced: 0 };
  /** Why a shard that is assigned here cannot start. */
  readonly problems = new Map<number, EbbdbError>();
  readonly #parts: HostParts;
  /** The shards that are starting or closing, or resting after a failure. */
  readonly #busy = new Map<number, Promise<unknown>>();
  /** For each shard that this node has let go of, when its last write was in. */
  readonly #lastServed = new Map<number, Promise<void>>();
  readonly #sleepers = new Set<() => void>();
  #closed = false;

  constructor(parts: HostParts) {
    this.#parts = parts;
  }

  /** Starts what the map gives this node, and stops what it has given to another. */
  reconcile(): void {
    const { topology, highWater } = this.#parts;
    if (this.#closed) return;
    for (const [shard, { owner }] of topology.map.shards.entries()) {
      const served = this.served.get(shard);
      if (served) {
        if (owner === topology.id) highWater.note(shard, served.replica.log);
        else this.#drop(shard);
      } else if (!topology.isAssigned(shard)) this.problems.delete(shard);
      else if (!this.#busy.has(shard)) this.#occupy(shard, this.#acquire(shard));
    }
  }

  /** Stops serving a shard at its successor's request. Says whether this node was the last to serve it. */
  async release(shard: number): Promise<boolean> {
    const { topology } = this.#parts;
    const wasServed = this.served.has(shard) || this.#lastServed.has(shard);
    // Without the new map, this node would take the shard straight back.
    await topology.read();
    if (topology.map.shards[shard]?.owner === topology.id) return false;
    await this.#lastServed.get(shard);
    return wasServed;
  }

  /** Runs a call if this node serves its shard. It never rejects. */
  async execute(call: Call): Promise<Outcome> {
    const { topology, report } = this.#parts;
    const served = this.served.get(call.shard);
    if (served === undefined) {
      const problem = this.problems.get(call.shard);
      if (problem && isDamage(problem)) return failed(problem);
      return { elsewhere: problem?.message ?? `node ${topology.name} is not serving it yet, or any more` };
    }
    const { replica } = served;
    const refusal = call.writes ? (topology.clockFailure ?? replica.log.failure) : undefined;
    if (refusal) return { elsewhere: refusal.message };
    let started = false;
    served.calls++;
    try {
      // With no recent word from the map, only the log itself can prove that nobody has taken over.
      if (!topology.leased) await replica.claim();
      started = true;
      const service = call.store === "shard" ? served.shard : replica.local[call.store];
      return { value: await Reflect.apply(Reflect.get(service, call.method), service, call.args) };
    } catch (error) {
      if (!(error instanceof EbbdbError)) {
        report("error", "a call failed", { shard: call.shard, method: call.method, error: (error as Error)?.stack });
        return failed(new EbbdbError("internal", `shard ${call.shard} failed; see the log of node ${topology.name}`));
      }
      if (!started || (error.code === "closed" && !call.writes)) return { elsewhere: error.message };
      if (error.code !== "closed") return failed(error);
      return failed(unavailable(`shard ${call.shard} moved, so the write may or may not have been stored`));
    } finally {
      served.calls--;
    }
  }

  /** Closes every shard, and gives those that were being served. */
  async close(): Promise<Set<number>> {
    this.#closed = true;
    for (const wake of this.#sleepers) wake();
    const shards = new Set(this.served.keys());
    for (const shard of shards) this.#drop(shard);
    await Promise.all(this.#busy.values());
    return shards;
  }

  #occupy(shard: number, work: Promise<void>): void {
    const done = work.finally(() => {
      if (this.#busy.get(shard) === done) this.#busy.delete(shard);
      this.reconcile();
    });
    this.#busy.set(shard, done);
  }

  async #acquire(shard: number): Promise<void> {
    const { router, highWater, clock, report, startReplica } = this.#parts;
    const startMs = clock.monotonic();
    let replica: Replica | undefined;
    const onProblem = (error: EbbdbError): void => report(isDamage(error) ? "error" : "warn", error.message, { shard });
    this.#lastServed.delete(shard);
    try {
      // The owner goes on serving while the copy is made.
      replica = await startReplica(shard, (stop) => this.#stopped(shard, replica, stop));
      replica.snapshots.paused = true;
      await highWater.check(shard, replica.log);
      if (await this.#takeOver(shard, replica)) {
        this.served.set(shard, { replica, shard: new Shard(shard, replica, router, clock, onProblem), calls: 0 });
        this.problems.delete(shard);
        this.counts.takeovers++;
        report("info", "serving a shard", { shard, durationMs: Math.round(clock.monotonic() - startMs) });
      } else await replica.close();
    } catch (cause) {
      await replica?.close().catch((error) => onProblem(storageError("close a shard", error)));
      await this.#rest(shard, storageError("start a shard", cause));
    }
  }

  async #takeOver(shard: number, replica: Replica): Promise<boolean> {
    const { topology, peers, clock } = this.#parts;
    const isOurs = (): boolean => !this.#closed && topology.map.shards[shard]?.owner === topology.id;
    let before: Placement = { owner: null, assigned: null };
    await topology.change((map) => {
      before = map.shards[shard] as Placement;
      if (this.#closed || !topology.isAssigned(shard)) return undefined;
      return { ...map, shards: map.shards.with(shard, { owner: topology.id, assigned: topology.name }) };
    });
    if (!isOurs()) return false;
    const previous = before.owner;
    if (previous !== null && !(await topology.hasLapsed(before))) {
      // Until it says that it has stopped, or its lease is over, the owner before may answer reads from its own copy.
      const leaseEndMs = clock.monotonic() + LEASE_MS;
      const request = JSON.stringify({ type: "release", shard });
      const answer = previous === topology.id ? "" : await peers.ask(previous, request, LEASE_MS).catch(() => "");
      if (answer !== "true") await this.#pause(leaseEndMs - clock.monotonic());
    }
    if (!isOurs()) return false;
    await replica.claim();
    // A node that was paused just before its claim may have been replaced meanwhile, and must then write nothing.
    await topology.renew();
    return isOurs();
  }

  #stopped(shard: number, replica: Replica | undefined, { reason, error }: Stop): void {
    if (replica === undefined || this.served.get(shard)?.replica !== replica) return;
    if (reason === "damaged") this.problems.set(shard, error);
    else {
      this.counts.fenced++;
      this.#parts.report("warn", "another node has written to a shard, so this copy is dropped", { shard });
    }
    this.#drop(shard);
  }

  #drop(shard: number): void {
    const { clock, report } = this.#parts;
    const served = this.served.get(shard) as HostedShard;
    this.served.delete(shard);
    served.shard.stop();
    const drain = async (): Promise<void> => {
      const endMs = clock.monotonic() + DRAIN.longestMs;
      while (served.calls > 0 && clock.monotonic() < endMs) await sleep(clock, DRAIN.pollMs);
      // Eventual writes have been acknowledged, and must be in the log before the successor claims it.
      await served.replica.log.close();
    };
    const drained = drain();
    this.#lastServed.set(shard, drained);
    const closed = drained
      .then(() => served.replica.close())
      .then(
        () => report("info", "let go of a shard", { shard }),
        (error: Error) => report("warn", "could not close a shard", { shard, error: error.message }),
      );
    this.#occupy(shard, closed);
  }

  async #rest(shard: number, error: EbbdbError): Promise<void> {
    const isNews = this.problems.get(shard)?.message !== error.message;
    if (isNews) this.#parts.report(isDamage(error) ? "error" : "warn", error.message, { shard });
    this.problems.set(shard, error);
    await this.#pause(isDamage(error) ? RETRY_MS.damaged : RETRY_MS.passing);
  }

  /** Ends early when the host closes. */
  #pause(delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#sleepers.delete(wake);
        resolve();
      };
      const cancel = this.#parts.clock.setTimer(this.#closed ? 0 : Math.max(0, delayMs), wake);
      this.#sleepers.add(wake);
    });
  }
}
