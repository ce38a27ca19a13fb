import type {
  EventPage,
  ExportQuery,
  HistoryPage,
  HistoryQuery,
  Id,
  ImportBatch,
  PastQuery,
  Ranked,
  RecordResult,
  Scorer,
  ScorerQuery,
  SignalDefinition,
  SignalEvent,
  SignalInfo,
  WriteResult,
} from "./types.ts";

/**
 * An entity's place in a ranked list. Places order by `level`, then `fraction`, highest first, then by `entity` in
 * byte order. Unlike a value they never underflow, and those of a score do not change as time passes.
 */
export interface Place {
  entity: string;
  level: number;
  fraction: number;
}

/** A page of the exact list by one measure. */
export interface TopRequest {
  kind: string;
  measure: string;
  atMs: number;
  limit: number;
  /** Starts just below this place. */
  below?: Place | undefined;
  /** The `mark` of the first page. Entities that may have fallen since are left out, so that none repeats. */
  since?: string | undefined;
}

/** The entries of a {@link TopRequest}. */
export interface TopEntries {
  entries: (Ranked & Place)[];
  /** Whether entities follow the last entry. */
  more: boolean;
  /** The state of the log that the page was read at. */
  mark: string;
}

/** Candidates to put in order by one measure. */
export interface RankRequest {
  kind: string;
  measure: string;
  atMs: number;
  /** Unchecked: a bad ID is refused as `candidates[i]`. One that repeats is ranked once. */
  candidates: readonly Id[];
  limit: number;
}

/**
 * Events and what is computed from them, on one engine or across shards. Arguments and answers are plain data.
 * Methods check their own input, except for a `kind`, `limit` or `atMs` that is not optional.
 */
export interface SignalService {
  record(events: readonly SignalEvent[]): Promise<RecordResult>;
  importEvents(batch: ImportBatch): Promise<RecordResult>;
  /** The rows of a source that are done. */
  importProgress(source: string): Promise<number>;
  defineSignal(name: string, definition: SignalDefinition): Promise<SignalInfo & WriteResult>;
  signals(): Promise<SignalInfo[]>;
  /**
   * Checks that the measures exist, refusing one as `field`, and waits a bounded time for those being backfilled.
   * Gives the time of their signals' newest event in epoch milliseconds, or -Infinity.
   */
  prepare(measures: readonly string[], field: string): Promise<number>;
  /** For each measure, the value of each entity. An unseen entity has 0. */
  values(kind: string, entities: readonly string[], measures: readonly string[], atMs: number): Promise<number[][]>;
  rank(request: RankRequest): Promise<Ranked[]>;
  /** As `rank`, with the places that let several answers be merged. */
  rankPlaces(request: RankRequest): Promise<(Ranked & Place)[]>;
  top(request: TopRequest): Promise<TopEntries>;
  /** Only where all data is in this process, and no other process writes. */
  readonly scorer?: ((query: ScorerQuery) => Scorer) | undefined;
  history(query: HistoryQuery): Promise<HistoryPage>;
  events(query: PastQuery): Promise<EventPage>;
  exportEvents(query: ExportQuery): Promise<EventPage>;
}
