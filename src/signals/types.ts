import type { Durability } from "../log/log.ts";

/** An entity's ID: up to 512 bytes of text, or a safe integer. `42` and `"42"` are one entity. */
export type Id = string | number;

/** An RFC 3339 string, epoch milliseconds, or a `Date`. */
export type Time = string | number | Date;

/** Something that happened to an entity. */
export interface SignalEvent {
  entity: Id;
  signal: string;
  /** Defaults to `item`. */
  kind?: string | undefined;
  user?: Id | undefined;
  /** Defaults to 1. May be negative. */
  weight?: number | undefined;
  /** Defaults to now. */
  time?: Time | undefined;
  /** Makes a retry count once. */
  id?: Id | undefined;
}

/** The answer to a write. Pass `position` as `after` to a read that must include it. */
export interface WriteResult {
  position: string;
}

/** The answer to a write of events. */
export interface RecordResult extends WriteResult {
  accepted: number;
  duplicates: number;
  /** False if every event was `eventual`: they will be flushed within a second, and are not promised until then. */
  durable: boolean;
}

/** One batch of a file's rows. Sending it again changes nothing, which makes resuming an import exact. */
export interface ImportBatch {
  /** Names the file and the way it is read, as 64 hex digits. */
  source: string;
  /** The rows of the file that come before this batch. */
  from: number;
  /** The rows that are done once this batch is in. Rows that were skipped count too. */
  to: number;
  /** Every event counts: none is checked against the duplicate set. */
  events: readonly SignalEvent[];
}

/** What may be set on a signal. What is left out stays as it is, or takes its default on a new signal. */
export interface SignalDefinition {
  /** One to three lengths such as `30m`, `24h` or `7d`. */
  halfLives?: readonly string[] | undefined;
  durability?: Durability["level"] | Durability | undefined;
}

/** How far the scores of a changed half-life have been rebuilt from stored events. */
export interface BackfillInfo {
  halfLives: string[];
  state: "running" | "done";
  /** From 0 to 1. */
  progress: number;
  /** False if retention had already dropped some events, which the new scores then lack. */
  complete: boolean;
  /** If not complete: events before this time may be missing. */
  eventsFrom?: string;
}

/** A signal as the schema holds it. */
export interface SignalInfo {
  name: string;
  halfLives: string[];
  durability: Durability["level"] | Durability;
  /** The kinds of entity that have had an event. */
  kinds: string[];
  events: number;
  newestEvent: string | null;
  backfill?: BackfillInfo;
}

/** An entity and its value. */
export interface Ranked {
  entity: string;
  value: number;
}

/** One page of a longer answer. Pass `next` as `cursor` for the page after; it is null on the last. */
export interface Page {
  next: string | null;
}

/** Which of an entity's past to read. Both kinds of answer run from oldest to newest. */
export interface PastQuery {
  kind?: string | undefined;
  entity: Id;
  /** Defaults to every signal. */
  signal?: string | undefined;
  /** Inclusive. */
  from?: Time | undefined;
  /** Exclusive. */
  to?: Time | undefined;
  limit?: number | undefined;
  cursor?: string | undefined;
}

/** Which rollups to read. A bucket is included if any of it lies between `from` and `to`. */
export interface HistoryQuery extends PastQuery {
  /** Defaults to `hour`. */
  grain?: "hour" | "day" | undefined;
}

/** The events of one signal in one UTC hour or day. Buckets with no event are left out. */
export interface HistoryBucket {
  signal: string;
  /** The start of the bucket. */
  time: string;
  count: number;
  sum: number;
}

/** A page of rollups. */
export interface HistoryPage extends Page {
  grain: "hour" | "day";
  buckets: HistoryBucket[];
}

/** An event as it was stored. `record` and `importEvents` take it back as it is. */
export interface StoredEvent {
  kind: string;
  entity: string;
  signal: string;
  time: string;
  weight: number;
  user?: string;
  id?: string;
}

/** A page of raw events. */
export interface EventPage extends Page {
  events: StoredEvent[];
}

/** Which page of all stored events to read. They come by signal, kind, entity and time. */
export interface ExportQuery {
  signal?: string | undefined;
  limit?: number | undefined;
  cursor?: string | undefined;
}

/** What a {@link Scorer} gives. */
export interface ScorerQuery {
  /** A measure, such as `like.score.24h`. */
  by: string;
  kind?: string | undefined;
}

/** Gives the value of each entity, in their order; an unseen one has 0. Typed arrays of numeric IDs are fastest. */
export type Scorer = (
  entities: Uint32Array | Int32Array | Float64Array | BigUint64Array | BigInt64Array | readonly Id[],
  options?: {
    at?: Time | undefined;
    /** Takes the values, in place of a new array. */
    out?: Float64Array | undefined;
  },
) => Float64Array;
