import { HOUR_MS, type Kind, type SiteEvent } from "./site.ts";

const LENGTHS_MS: Record<string, number> = { "1h": HOUR_MS, "24h": 24 * HOUR_MS, "7d": 168 * HOUR_MS };

/** The events of one signal on one kind, in the order of their arrival. */
interface Stream {
  entities: number[];
  timesMs: number[];
}

/** Every event that the database was given, from which measures are worked out without any of its code. */
export class EventLog {
  readonly #streams = new Map<string, Stream>();
  /** For each score: its values at `#landmarkMs`, and how many events they include. */
  readonly #scores = new Map<string, { values: Float64Array; events: number }>();
  readonly #landmarkMs = Date.now();
  readonly #entities: number;

  /** No entity's number may reach `entities`. */
  constructor(entities: number) {
    this.#entities = entities;
  }

  add(events: readonly SiteEvent[]): void {
    for (const { kind, number, signal, timeMs } of events) {
      const stream = this.#stream(kind, signal);
      stream.entities.push(number);
      stream.timesMs.push(timeMs);
    }
  }

  /** A score, a count or a velocity of every entity of a kind, by number. */
  measure(kind: Kind, measure: string, atMs: number): Float64Array {
    const [signal = "", aggregate, length = ""] = measure.split(".");
    const [stream, lengthMs] = [this.#stream(kind, signal), LENGTHS_MS[length] as number];
    if (aggregate === "score") return this.#score(`${kind} ${measure}`, stream, lengthMs, atMs);
    const counts = this.#count(stream, lengthMs, atMs);
    return aggregate === "velocity" ? counts.map((count) => count / (lengthMs / HOUR_MS)) : counts;
  }

  #stream(kind: Kind, signal: string): Stream {
    const key = `${kind} ${signal}`;
    if (!this.#streams.has(key)) this.#streams.set(key, { entities: [], timesMs: [] });
    return this.#streams.get(key) as Stream;
  }

  #score(key: string, { entities, timesMs }: Stream, halfLifeMs: number, atMs: number): Float64Array {
    const { values, events } = this.#scores.get(key) ?? { values: new Float64Array(this.#entities), events: 0 };
    for (let event = events; event < entities.length; event++) {
      const entity = entities[event] as number;
      values[entity] = (values[entity] as number) + 2 ** (((timesMs[event] as number) - this.#landmarkMs) / halfLifeMs);
    }
    this.#scores.set(key, { values, events: entities.length });
    const decay = 2 ** ((this.#landmarkMs - atMs) / halfLifeMs);
    return values.map((value) => value * decay);
  }

  #count({ entities, timesMs }: Stream, windowMs: number, atMs: number): Float64Array {
    // A window is whole buckets, and ends with the one that holds `atMs`.
    const bucketMs = windowMs === HOUR_MS ? 60_000 : HOUR_MS;
    const startMs = (Math.floor(atMs / bucketMs) + 1) * bucketMs - windowMs;
    const counts = new Float64Array(this.#entities);
    for (let event = 0; event < entities.length; event++) {
      const entity = entities[event] as number;
      if ((timesMs[event] as number) >= startMs) counts[entity] = (counts[entity] as number) + 1;
    }
    return counts;
  }
}
