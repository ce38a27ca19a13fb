import { LRUCache } from "lru-cache";
import type { Clock } from "../base/clock.ts";
import type { Peers } from "./calls.ts";
import type { Topology } from "./topology.ts";

/** How long a node may use what it has cached. A change waits this long for a node that it cannot tell. */
const CACHE_MS = 2000;
const CACHED_ANSWERS = 2048;

/** What a node remembers of the home shard's answers. Most requests need its signal names, profiles or keys. */
export class HomeCache {
  readonly #topology: Topology;
  readonly #peers: Peers;
  readonly #clock: Clock;
  readonly #cache = new LRUCache<string, { askedMs: number; answer: Promise<unknown> }>({ max: CACHED_ANSWERS });

  constructor(topology: Topology, peers: Peers, clock: Clock) {
    this.#topology = topology;
    this.#peers = peers;
    this.#clock = clock;
  }

  /** Waits for a write, and then until no node can answer from before it. */
  async clearAfter<Result>(write: Promise<Result>): Promise<Result> {
    const result = await write;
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

  /** The answer that is kept under a name, or a new one from `ask`. */
  get<Answer>(name: string, ask: () => Promise<Answer>): Promise<Answer> {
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
