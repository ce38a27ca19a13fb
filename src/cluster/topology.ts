import { decodeJson, encodeJson } from "../base/bytes.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { EbbdbError, storageError, unavailable } from "../base/errors.ts";
import { MAP_FORMAT_VERSION, type Member, nameOf, type Placement, type ShardMap, withMembers } from "./shard-map.ts";

/** A value in the registry. */
export interface Entry {
  bytes: Uint8Array;
  revision: number;
  /** When it was stored, by the registry's clock. */
  timeMs: number;
}

/** A replicated key-value store. A write succeeds only with a majority behind it. */
export interface Registry {
  get(key: string): Promise<Entry | undefined>;
  /** Gives the new revision. */
  put(key: string, bytes: Uint8Array): Promise<number>;
  /** Stores a value if the key still has this revision (0: if there is none). Gives the new one, or undefined. */
  swap(key: string, revision: number, bytes: Uint8Array): Promise<number | undefined>;
}

/** Takes a line for the operator. */
export type Report = (level: "info" | "warn" | "error", message: string, fields?: Record<string, unknown>) => void;

/** What a {@link Topology} is made of. */
export interface TopologyParts {
  registry: Registry;
  clock: Clock;
  id: string;
  nodeTimeoutMs: number;
  report: Report;
}

/** How long an owner trusts the map that it has read. Its successor waits as long, so all nodes must agree on it. */
export const LEASE_MS = 2000;
/** A node whose clock is further out than this refuses writes. */
export const MAX_SKEW_MS = 500;

const MAP_KEY = "map";
const BEAT_MS = 500;
/** Each node watches this many of those after it, so that the cost for a node does not grow with the cluster. */
const WATCHED_NODES = 3;
const SWAP_ATTEMPTS = 20;
const NOTHING = new Uint8Array(0);

type Stored = { map: ShardMap; revision: number };

/** Reads the map. If there is none, `first` makes it. */
export async function loadMap(registry: Registry, first?: () => ShardMap): Promise<Stored> {
  let entry = await registry.get(MAP_KEY);
  if (entry === undefined && first) {
    await registry.swap(MAP_KEY, 0, encodeJson(first()));
    entry = await registry.get(MAP_KEY);
  }
  if (entry === undefined) throw new EbbdbError("unavailable", "the cluster's shard map is missing from NATS");
  const map = decodeJson<ShardMap>(entry.bytes);
  if (map.format === MAP_FORMAT_VERSION) return { map, revision: entry.revision };
  throw new EbbdbError("unsupported_format", `the shard map has format version ${map.format}; upgrade ebbdb`);
}

/** This node's view of the cluster. It beats, watches its neighbours, and checks its clock. */
export class Topology {
  readonly id: string;
  readonly name: string;
  /** Called whenever the map has been read or changed. */
  onMap: () => void = () => {};
  readonly #parts: TopologyParts;
  /** For each watched member, its last beat and when that was first seen. */
  readonly #seen = new Map<string, { revision: number; sinceMs: number }>();
  #stored: Stored;
  #refreshing: Promise<void> | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  /** When the last beat that succeeded began, by both clocks, and how far ahead ours was then. */
  #beat = { monotonicMs: Number.NEGATIVE_INFINITY, wallMs: 0, skewMs: 0 };
  /** Since when this node has beaten without a break. */
  #steadySinceMs = 0;
  #trouble: EbbdbError | undefined;
  #cancelTimer: (() => void) | undefined;
  /** The ID of the run that had this node's name before it. */
  #predecessor: string | undefined;
  #leaving = false;
  #stopped = false;

  constructor(parts: TopologyParts, stored: Stored) {
    this.id = parts.id;
    this.name = nameOf(parts.id);
    this.#parts = parts;
    this.#stored = stored;
  }

  get map(): ShardMap {
    return this.#stored.map;
  }

  /** Whether the map is known to be recent. The wall clock has a say since the other may stop while a machine sleeps. */
  get leased(): boolean {
    const { clock } = this.#parts;
    return clock.monotonic() - this.#beat.monotonicMs < LEASE_MS && clock.now() - this.#beat.wallMs < LEASE_MS;
  }

  /** How far this node's clock is ahead of the registry's, at least. A jump since the last beat counts at once. */
  get skewMs(): number {
    const { clock } = this.#parts;
    const { monotonicMs, wallMs, skewMs } = this.#beat;
    return wallMs === 0 ? 0 : Math.round(skewMs + (clock.now() - wallMs) - (clock.monotonic() - monotonicMs));
  }

  /** Why this node's clock forbids writes, if it does. */
  get clockFailure(): EbbdbError | undefined {
    const { skewMs } = this;
    if (Math.abs(skewMs) <= MAX_SKEW_MS) return undefined;
    const problem = `the clock of node ${this.name} is ${Math.abs(skewMs)} ms ${skewMs > 0 ? "ahead of" : "behind"} NATS`;
    return unavailable(`${problem}; set it right, or write to another node`);
  }

  /** Why this node is no working member, if it is not. */
  get failure(): EbbdbError | undefined {
    const holder = this.map.members.find(({ name }) => name === this.name);
    if (holder && holder.id !== this.id) {
      return new EbbdbError("locked", `another process has taken the name ${this.name}; stop this one`);
    }
    return (this.leased ? undefined : this.#trouble) ?? this.clockFailure;
  }

  /** Whether the map gives this process a shard to take or keep. */
  isAssigned(shard: number): boolean {
    return this.map.shards[shard]?.assigned === this.name && this.isMember(this.id);
  }

  /** The ID of a shard's owner. If that is gone, its successor's, who can at least say what keeps it. */
  whoToAsk(shard: number): string | undefined {
    const { owner, assigned } = this.map.shards[shard] as Placement;
    return owner && this.isMember(owner) ? owner : this.map.members.find(({ name }) => name === assigned)?.id;
  }

  isMember(id: string): boolean {
    return this.map.members.some((member) => member.id === id);
  }

  /** Whether a shard's owner is known to hold no lease. Ask after replacing it, when a new beat can gain it none. */
  async hasLapsed({ owner, lastBeat }: Placement): Promise<boolean> {
    if (owner === null) return true;
    return lastBeat !== undefined && (await this.#parts.registry.get(`node.${nameOf(owner)}`))?.revision === lastBeat;
  }

  /** Takes this node's name, from an earlier run if need be, and starts to beat. */
  async join(): Promise<void> {
    await this.renew();
    this.#predecessor = this.map.members.find(({ name }) => name === this.name)?.id;
    await this.change((map) => ({ ...this.#withSelf(map), created: true }));
    this.#schedule();
  }

  /** Asks the others to take this node's shards. */
  drain(): Promise<void> {
    this.#leaving = true;
    return this.#announce();
  }

  /** Leaves the map, as the owner of nothing. Call it once the shards are closed. */
  async leave(released: ReadonlySet<number>): Promise<void> {
    this.stop();
    await this.change((map) => {
      const others = map.members.filter(({ id }) => id !== this.id);
      const shards = map.shards.map((place, shard) =>
        place.owner === this.id && released.has(shard) ? { owner: null, assigned: place.assigned } : place,
      );
      return withMembers({ ...map, shards }, others);
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
  }

  /** Reads the map again. Calls that overlap share one read. */
  refresh(): Promise<void> {
    this.#refreshing ??= this.read().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  /** Reads the map as it is after the call. */
  async read(): Promise<void> {
    this.#adopt(await loadMap(this.#parts.registry));
  }

  /** Beats, then reads the map. A server that is cut off may answer a read from the past, but cannot take the beat. */
  async renew(): Promise<void> {
    const { registry, clock } = this.#parts;
    const [monotonicMs, wallMs] = [clock.monotonic(), clock.now()];
    const revision = await registry.put(`node.${this.name}`, NOTHING);
    const tookMs = clock.monotonic() - monotonicMs;
    const [own] = await Promise.all([registry.get(`node.${this.name}`), this.read()]);
    if ((own?.revision ?? 0) < revision) throw new Error("a server has answered from the past");
    if (monotonicMs < this.#beat.monotonicMs) return;
    // The registry read its clock at some moment of the call, so only what lies outside the call is skew.
    const aheadMs = wallMs - (own?.timeMs ?? 0);
    const measuredMs = aheadMs > 0 ? aheadMs : Math.min(0, aheadMs + tookMs);
    this.#beat = { monotonicMs, wallMs, skewMs: own?.revision === revision ? measuredMs : this.skewMs };
  }

  /** Replaces the map with what `edit` makes of it, unless that is undefined. `edit` may be called several times. */
  change(edit: (map: ShardMap) => ShardMap | undefined): Promise<void> {
    const { registry, clock } = this.#parts;
    const changed = this.#turn.then(async () => {
      for (let attempt = 0; attempt < SWAP_ATTEMPTS; attempt++) {
        await this.read();
        const { map: before, revision: expected } = this.#stored;
        const map = edit(before);
        if (map === undefined) return;
        const revision = await registry.swap(MAP_KEY, expected, encodeJson(map));
        if (revision !== undefined) return this.#adopt({ map, revision });
        await sleep(clock, Math.random() * 10 * attempt);
      }
      throw new EbbdbError("unavailable", "the shard map is changing too fast");
    });
    this.#turn = changed.catch(() => undefined);
    return changed;
  }

  #adopt(stored: Stored): void {
    if (stored.revision > this.#stored.revision) this.#stored = stored;
    this.onMap();
  }

  get #self(): Member {
    return { name: this.name, id: this.id, draining: this.#leaving || this.clockFailure !== undefined };
  }

  #withSelf(map: ShardMap): ShardMap {
    return withMembers(map, [...map.members.filter(({ name }) => name !== this.name), this.#self]);
  }

  /** Puts this node back after it was taken for dead or lost its place, or changes whether it wants shards. */
  async #announce(): Promise<void> {
    const isStale = ({ members }: ShardMap): boolean => {
      const listed = members.find(({ name }) => name === this.name);
      if (this.#stopped) return false;
      // If the join was overwritten, nobody else would mend it: this node's beats pass for its predecessor's.
      if (!listed || listed.id === this.#predecessor) return true;
      return listed.id === this.id && listed.draining !== this.#self.draining;
    };
    if (!isStale(this.map)) return;
    const { clockFailure } = this;
    if (clockFailure) this.#parts.report("error", clockFailure.message);
    await this.change((map) => (isStale(map) ? this.#withSelf(map) : undefined));
  }

  #schedule(): void {
    if (!this.#stopped) this.#cancelTimer = this.#parts.clock.setTimer(BEAT_MS, () => this.#tick());
  }

  async #tick(): Promise<void> {
    const { report } = this.#parts;
    try {
      const lastMs = this.#beat.monotonicMs;
      await this.renew();
      const nowMs = this.#parts.clock.monotonic();
      if (this.#trouble || nowMs - lastMs > LEASE_MS) this.#steadySinceMs = nowMs;
      await this.#announce();
      await this.#watch();
      if (this.#trouble) report("info", "the shard map can be reached again");
      this.#trouble = undefined;
    } catch (cause) {
      const error = storageError("reach a majority of the NATS servers", cause);
      if (!this.#trouble && !this.#stopped) report("warn", error.message);
      this.#trouble = error;
    }
    this.#schedule();
  }

  async #watch(): Promise<void> {
    const { registry, clock, nodeTimeoutMs, report } = this.#parts;
    const { members } = this.map;
    const own = members.findIndex(({ id }) => id === this.id);
    const watched = own < 0 ? [] : [...members.slice(own + 1), ...members.slice(0, own)].slice(0, WATCHED_NODES);
    for (const id of this.#seen.keys()) if (!watched.some((member) => member.id === id)) this.#seen.delete(id);
    const askedMs = clock.monotonic();
    // What kept this node from beating may have kept the others too, so they get time to show that they are back.
    const mayJudge = askedMs - this.#steadySinceMs >= LEASE_MS;
    const beats = await Promise.all(watched.map(({ name }) => registry.get(`node.${name}`)));
    for (const [index, { id, name }] of watched.entries()) {
      const [revision, seen] = [beats[index]?.revision ?? 0, this.#seen.get(id)];
      if (seen?.revision !== revision) this.#seen.set(id, { revision, sinceMs: clock.monotonic() });
      else if (mayJudge && askedMs - seen.sinceMs >= nodeTimeoutMs) {
        report("warn", "a node has gone silent, so its shards move", { node: name });
        await this.change((map) => {
          const others = map.members.filter((member) => member.id !== id);
          const shards = map.shards.map((place) => (place.owner === id ? { ...place, lastBeat: revision } : place));
          return others.length < map.members.length ? withMembers({ ...map, shards }, others) : undefined;
        });
      }
    }
  }
}
