import { LRUCache } from "lru-cache";
import { idOfKey } from "../access/key-text.ts";
import type { AccessService, KeyInfo } from "../access/service.ts";
import type { Clock } from "../base/clock.ts";
import type { ProfileService } from "../ranking/service.ts";
import { defaultSignals, newSignal, type Signal } from "../signals/schema.ts";
import type { WriteResult } from "../signals/types.ts";
import type { Peers, ShardServices } from "./calls.ts";
import { written } from "./position.ts";
import type { Router } from "./router.ts";
import { HOME_SHARD } from "./shard-map.ts";
import type { Topology } from "./topology.ts";

/** How long a node may use what it has cached. A change waits this long for a node that it cannot tell. */
const CACHE_MS = 2000;
const CACHED_ANSWERS = 2048;

/** Signal names, profiles and keys: held by the home shard, needed by most requests, and so cached on every node. */
export class Catalog {
  readonly profiles: ProfileService;
  readonly access: AccessService;
  readonly #router: Router;
  readonly #topology: Topology;
  readonly #peers: Peers;
  readonly #clock: Clock;
  readonly #signals = new Map(defaultSignals().map((signal) => [signal.name, signal]));
  readonly #cache = new LRUCache<string, { askedMs: number; answer: Promise<unknown> }>({ max: CACHED_ANSWERS });

  constructor(router: Router, topology: Topology, peers: Peers, clock: Clock) {
    this.#router = router;
    this.#topology = topology;
    this.#peers = peers;
    this.#clock = clock;
    const { profiles, access } = router.on(HOME_SHARD);
    this.profiles = {
      list: async () => [...(await this.#cached("profiles", () => profiles.list()))],
      define: (name, profile) => this.change(() => profiles.define(name, profile)),
    };
    this.access = {
      create: (key, definition) => this.change(() => access.create(key, definition)),
      revoke: (id) => this.change(() => access.revoke(id)),
      list: () => access.list(),
      required: () => this.#cached("required", () => access.required()),
      verify: async (key): Promise<KeyInfo | undefined> =>
        idOfKey(key) === undefined ? undefined : this.#cached(`key ${key}`, () => access.verify(key)),
    };
  }

  /** Enough of each signal to check events against. No signal is ever removed, so those that are known stay true. */
  get knownSignals(): ReadonlyMap<string, Signal> {
    return this.#signals;
  }

  /** Learns of the signals that are new. */
  async loadSignals(): Promise<void> {
    const signals = await this.#cached("signals", () => this.#router.on(HOME_SHARD).signals.signals());
    for (const { name } of signals) if (!this.#signals.has(name)) this.#signals.set(name, newSignal(name));
  }

  /** Writes to the home shard, and resolves once no node can answer from before the write. */
  async change<Result extends WriteResult>(write: (home: ShardServices) => Promise<Result>): Promise<Result> {
    const result = await written(this.#router, HOME_SHARD, write(this.#router.on(HOME_SHARD)));
    this.forget();
    await new Promise<void>((resolve) => {
      const cancel = this.#clock.setTimer(CACHE_MS, resolve);
      const told = (): void => {
        cancel();
        resolve();
      };
      this.#tellOthers().then(told, () => undefined);
    });
    return result;
  }

  forget(): void {
    this.#cache.clear();
  }

  async #tellOthers(): Promise<void> {
    const topology = this.#topology;
    await topology.read();
    const others = topology.map.members.filter(({ id }) => id !== topology.id);
    await Promise.all(others.map(({ id }) => this.#peers.ask(id, '{"type":"forget"}', CACHE_MS)));
  }

  #cached<Answer>(name: string, ask: () => Promise<Answer>): Promise<Answer> {
    const topology = this.#topology;
    // Only a member is told of changes.
    if (!(topology.leased && topology.isMember(topology.id))) {
      this.forget();
      return ask();
    }
    const askedMs = this.#clock.monotonic();
    const kept = this.#cache.get(name);
    if (kept && askedMs - kept.askedMs < CACHE_MS) return kept.answer as Promise<Answer>;
    const answer = ask();
    this.#cache.set(name, { askedMs, answer });
    answer.catch(() => this.#cache.delete(name));
    return answer;
  }
}
