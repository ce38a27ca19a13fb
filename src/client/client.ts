import type { Stats } from "../database/backend.ts";
import type { ReadOptions, Schema } from "../database/database.ts";
import type { ChangeFeed, ChangesOptions } from "../feed/change-feed.ts";
import type { Profile, ProfileInfo, Ranking, RankQuery, TopPage, TopQuery } from "../ranking/types.ts";
import type {
  EventPage,
  ExportQuery,
  HistoryPage,
  HistoryQuery,
  ImportBatch,
  PastQuery,
  RecordResult,
  SignalDefinition,
  SignalEvent,
  SignalInfo,
  WriteResult,
} from "../signals/types.ts";
import { Batcher } from "./batcher.ts";
import { followChanges } from "./changes.ts";
import { ClientClaims } from "./claims.ts";
import { ClientEntities, entityPath } from "./entities.ts";
import { ClientKeys } from "./keys.ts";
import { path, type Transport } from "./transport.ts";

/** A database behind a server, with the methods of an open one. Get one from `connect`. */
export class Client implements AsyncDisposable {
  /** Metadata and edges. */
  readonly entities: ClientEntities;
  /** Assertions, votes, trust and lenses. */
  readonly claims: ClientClaims;
  /** API keys. */
  readonly keys: ClientKeys;
  readonly #transport: Transport;
  readonly #batcher: Batcher;
  readonly #closed = new AbortController();

  constructor(transport: Transport) {
    this.#transport = transport;
    this.#batcher = new Batcher(transport);
    this.entities = new ClientEntities(transport);
    this.claims = new ClientClaims(transport);
    this.keys = new ClientKeys(transport);
  }

  /**
   * Stores one event or up to 10,000, all or none. An event with no identity is given an `id`, so that a retry counts
   * once, and calls of such events share requests.
   */
  record(events: SignalEvent | readonly SignalEvent[]): Promise<RecordResult> {
    return this.#batcher.record(Array.isArray(events) ? events : [events]);
  }

  /** Puts candidates in order, by a measure or a profile. */
  async rank(body: RankQuery): Promise<Ranking> {
    return this.#transport.request({ method: "POST", path: "/v1/rank", body });
  }

  /** A page of the highest entities of a kind, by a measure or a profile. */
  async top(body: TopQuery): Promise<TopPage> {
    return this.#transport.request({ method: "POST", path: "/v1/top", body });
  }

  /** An entity's event counts and sums, by hour or by day. */
  async history({ kind, entity, ...query }: HistoryQuery & ReadOptions): Promise<HistoryPage> {
    return this.#transport.request({ method: "GET", path: `${entityPath({ kind, entity })}/history`, query });
  }

  /** An entity's raw events. */
  async events({ kind, entity, ...query }: PastQuery & ReadOptions): Promise<EventPage> {
    return this.#transport.request({ method: "GET", path: `${entityPath({ kind, entity })}/events`, query });
  }

  /** The signals and profiles. */
  async schema(query: ReadOptions & { cursor?: string | undefined } = {}): Promise<Schema> {
    return this.#transport.request({ method: "GET", path: "/v1/schema", query });
  }

  /** Adds or changes a signal. */
  async defineSignal(name: string, definition: SignalDefinition = {}): Promise<SignalInfo & WriteResult> {
    return this.#transport.request({ method: "PUT", path: path`/v1/signals/${name}`, body: definition });
  }

  /** Adds or replaces a ranking profile. */
  async defineProfile(name: string, profile: Profile): Promise<ProfileInfo & WriteResult> {
    return this.#transport.request({ method: "PUT", path: path`/v1/profiles/${name}`, body: profile });
  }

  /** Stores one batch of a file's rows. Every row counts, and a batch that is sent again changes nothing. */
  async importEvents({ source, ...body }: ImportBatch): Promise<RecordResult> {
    const request = { method: "POST", path: path`/v1/imports/${source}`, body } as const;
    return { ...(await this.#transport.request<RecordResult>(request)), durable: true };
  }

  /** How many rows of an import's source are done. */
  async importProgress(source: string): Promise<number> {
    return (await this.#transport.request<{ rows: number }>({ method: "GET", path: path`/v1/imports/${source}` })).rows;
  }

  /** A page of all stored events. */
  async exportEvents(query: ExportQuery & ReadOptions = {}): Promise<EventPage> {
    return this.#transport.request({ method: "GET", path: "/v1/events", query });
  }

  /** Follows committed writes, in order, across broken connections and restarts. `now` is when it first connects. */
  changes(options: ChangesOptions = {}): ChangeFeed {
    return followChanges(this.#transport, options, this.#closed.signal);
  }

  /** Figures for monitoring. */
  async stats(): Promise<Stats> {
    return this.#transport.request({ method: "GET", path: "/v1/stats" });
  }

  /** Ends change feeds, waits for the events that are on their way, and refuses calls from then on. */
  async close(): Promise<void> {
    this.#closed.abort();
    await this.#batcher.settled();
    this.#transport.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
