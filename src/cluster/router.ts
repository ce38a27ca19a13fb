import type { Core } from "../../wasm/core.ts";
import { shardOf } from "../../wasm/hashes.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { databaseClosed, EbbdbError, unavailable } from "../base/errors.ts";
import type { Stamp } from "../log/log.ts";
import type { Call, Outcome, Outcomes, Peers, SentCall, ShardService } from "./calls.ts";
import { NoAnswer } from "./calls.ts";
import { nameOf } from "./shard-map.ts";
import type { Topology } from "./topology.ts";

/** What a {@link Router} is made of. */
export interface RouterParts {
  topology: Topology;
  peers: Peers;
  core: Core;
  clock: Clock;
  maxWaitMs: number;
  /** Runs a call on this node. */
  execute(call: Call): Promise<Outcome>;
  /** The stamp that a message carries, and what takes in one that came. */
  sendStamp(): Stamp;
  receiveStamp(stamp: Stamp): void;
}

/** Calls that wait to leave for one node in one message. */
interface Parcel {
  calls: SentCall[];
  /** Their arguments as JSON, the number of each by the value that it was made from, and their total length. */
  texts: string[];
  numbers: Map<unknown, number>;
  length: number;
  timeoutMs: number;
  outcomes: PromiseWithResolvers<Outcome[]>;
}

const PARCEL_LENGTH = 512 * 1024;
/** About what a call takes as JSON, without its arguments. */
const CALL_LENGTH = 80;
/** What a call may take beyond the longest wait at its shard. */
const GRACE_MS = 3000;
const MAINTENANCE_MS = 3_600_000;
const RETRY = { firstMs: 5, longestMs: 200 };

/** The number of an argument in a parcel. The calls of one fan-out mostly share theirs, which are then sent once. */
function addValue(parcel: Parcel, value: unknown): number {
  let number = parcel.numbers.get(value);
  if (number === undefined) {
    const text = JSON.stringify(value ?? null);
    number = parcel.texts.push(text) - 1;
    parcel.numbers.set(value, number);
    parcel.length += text.length;
  }
  return number;
}

/** Takes each call to the owner of its shard, wherever that is by now. */
export class Router {
  /** The number of every shard. */
  readonly shards: readonly number[];
  readonly counts = { localCalls: 0, forwardedCalls: 0, misses: 0, failedCalls: 0 };
  readonly #parts: RouterParts;
  readonly #services: ShardService[];
  readonly #parcels = new Map<string, Parcel>();
  #closed = false;

  constructor(parts: RouterParts) {
    this.#parts = parts;
    this.shards = parts.topology.map.shards.map((_, shard) => shard);
    this.#services = this.shards.map((shard) => {
      const get =
        (_: object, method: string) =>
        (...args: unknown[]) =>
          this.call({ shard, store: "shard", method, args, writes: method === "share" || method === "copy" });
      return new Proxy({}, { get }) as ShardService;
    });
  }

  /** The version of the way that IDs map to shards. */
  get version(): number {
    return this.#parts.topology.map.version;
  }

  /** The shard of an entity ID or a subject. */
  shardOf(text: string): number {
    return shardOf(this.#parts.core, text, this.shards.length);
  }

  /** What a shard offers besides its stores. */
  on(shard: number): ShardService {
    return this.#services[shard] as ShardService;
  }

  /** The answers of all shards, in their order. If one fails there is no answer. */
  every<Answer>(ask: (service: ShardService, shard: number) => Promise<Answer>): Promise<Answer[]> {
    return Promise.all(this.#services.map(ask));
  }

  /** Throws once the node is closed. */
  checkOpen(): void {
    if (this.#closed) throw databaseClosed();
  }

  close(): void {
    this.#closed = true;
  }

  /** Makes a call on the owner of its shard, and tries again while the shard is moving. */
  async call(call: Call): Promise<unknown> {
    const { topology, clock, maxWaitMs, execute } = this.#parts;
    const refusal = call.writes && topology.clockFailure;
    if (refusal) throw refusal;
    const startMs = clock.monotonic();
    for (let delayMs = RETRY.firstMs; ; delayMs = Math.min(2 * delayMs, RETRY.longestMs)) {
      this.checkOpen();
      const owner = topology.whoToAsk(call.shard);
      let outcome: Outcome = { elsewhere: "it has no owner at present" };
      if (owner === topology.id) {
        this.counts.localCalls++;
        outcome = await execute(call);
      } else if (owner) outcome = await this.#forward(owner, call);
      if ("error" in outcome) throw new EbbdbError(outcome.error.code, outcome.error.message, outcome.error);
      if (!("elsewhere" in outcome)) return outcome.value;
      this.counts.misses++;
      if (clock.monotonic() - startMs >= maxWaitMs) {
        this.counts.failedCalls++;
        throw unavailable(`shard ${call.shard} cannot be reached: ${outcome.elsewhere}; try again`);
      }
      // The next beat reads the map too, and reports a failure.
      topology.refresh().catch(() => undefined);
      await sleep(clock, delayMs);
    }
  }

  async #forward(owner: string, call: Call): Promise<Outcome> {
    this.counts.forwardedCalls++;
    // JSON would turn an argument that was left out into null.
    const args = call.args.slice(0, call.args.findLastIndex((value) => value !== undefined) + 1);
    const parcel = this.#parcelFor(owner);
    const index = parcel.calls.push({ ...call, args: args.map((value) => addValue(parcel, value)) }) - 1;
    parcel.length += CALL_LENGTH;
    if (call.store === "shard" && call.method === "maintain") parcel.timeoutMs = MAINTENANCE_MS;
    try {
      const outcome = (await parcel.outcomes.promise)[index];
      return outcome ?? { elsewhere: `node ${nameOf(owner)} runs an older release; upgrade it` };
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      const problem = `node ${nameOf(owner)} ${error.message}`;
      if (!(error.mayHaveArrived && call.writes)) return { elsewhere: problem };
      this.counts.failedCalls++;
      throw unavailable(`${problem}, so the write to shard ${call.shard} may or may not have been stored`);
    }
  }

  /** The calls of one fan-out are made in one go, so those for one node can share a message. */
  #parcelFor(owner: string): Parcel {
    const open = this.#parcels.get(owner);
    if (open && open.length < PARCEL_LENGTH) return open;
    const timeoutMs = this.#parts.maxWaitMs + GRACE_MS;
    const parcel: Parcel = {
      calls: [],
      texts: [],
      numbers: new Map(),
      length: 0,
      timeoutMs,
      outcomes: Promise.withResolvers(),
    };
    this.#parcels.set(owner, parcel);
    queueMicrotask(() => {
      if (this.#parcels.get(owner) === parcel) this.#parcels.delete(owner);
      parcel.outcomes.resolve(this.#send(owner, parcel));
    });
    return parcel;
  }

  async #send(owner: string, { calls, texts, timeoutMs }: Parcel): Promise<Outcome[]> {
    const { peers, sendStamp, receiveStamp } = this.#parts;
    const head = JSON.stringify({ type: "calls", stamp: sendStamp(), calls: [], callsV2: calls });
    const request = `${head.slice(0, -1)},"values":[${texts.join(",")}]}`;
    const { outcomes, stamp }: Outcomes = JSON.parse(await peers.ask(owner, request, timeoutMs));
    receiveStamp(stamp);
    return outcomes;
  }
}
