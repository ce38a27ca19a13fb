import { decodeJson, encodeJson } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { storageError } from "../base/errors.ts";
import { brokenChain } from "../shared-log/batch.ts";
import type { SharedLog } from "../shared-log/shared-log.ts";
import type { Registry, Report } from "./topology.ts";

const NOTE_MS = 1000;

/** Notes how far each stream has come, outside that stream. A chain of hashes cannot show that its own end is gone. */
export class HighWater {
  readonly #registry: Registry;
  readonly #clock: Clock;
  readonly #report: Report;
  readonly #noted = new Map<number, { position: number; atMs: number }>();
  /** The shards whose last note failed, so that an outage is reported once. */
  readonly #failing = new Set<number>();

  constructor(registry: Registry, clock: Clock, report: Report) {
    this.#registry = registry;
    this.#clock = clock;
    this.#report = report;
  }

  /** Notes the newest message, unless that was done a moment ago. */
  note(shard: number, log: SharedLog): void {
    const [position, atMs, before] = [log.head.position - 1, this.#clock.monotonic(), this.#noted.get(shard)];
    if (before && (before.position === position || atMs - before.atMs < NOTE_MS)) return;
    this.#noted.set(shard, { position, atMs });
    this.#registry.put(`reached.${shard}`, encodeJson(position)).then(
      () => this.#failing.delete(shard),
      (cause: unknown) => {
        this.#noted.set(shard, { position: 0, atMs });
        if (this.#failing.has(shard)) return;
        this.#failing.add(shard);
        this.#report("warn", storageError("note the end of a shard's stream", cause).message, { shard });
      },
    );
  }

  /** Reads a log to its end, and throws `corrupt` if that is before a message that an owner has seen. */
  async check(shard: number, log: SharedLog): Promise<void> {
    const entry = await this.#registry.get(`reached.${shard}`);
    const reached = entry ? decodeJson<number>(entry.bytes) : 0;
    if (log.head.position <= reached) await log.follow();
    if (log.head.position > reached) return;
    throw brokenChain(`shard ${shard} had reached message ${reached}, but its stream ends at ${log.head.position - 1}`);
  }
}
