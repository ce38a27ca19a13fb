import { VERSION } from "../src/base/version.ts";
import type { ShardStats, Stats } from "../src/database/backend.ts";
import type { Histogram } from "../src/log/log.ts";
import { formatClusterMetrics } from "./cluster.ts";
import { formatMetric, type Labels, type Series } from "./prometheus.ts";
import type { Traffic } from "./traffic.ts";

/** Users name kinds, and so namespaces. Past this many, the rest are added up under one label. */
const MAX_LABEL_VALUES = 64;
/** No kind or namespace can have this name. */
const OTHER = "(other)";

function byName<Figures>(label: string, named: Record<string, Figures>, read: (figures: Figures) => number): Series[] {
  const entries = Object.entries(named);
  const series = entries
    .slice(0, MAX_LABEL_VALUES)
    .map(([name, figures]): Series => [{ [label]: name }, read(figures)]);
  const rest = entries.slice(MAX_LABEL_VALUES).reduce((total, [, figures]) => total + read(figures), 0);
  return entries.length > MAX_LABEL_VALUES ? [...series, [{ [label]: OTHER }, rest]] : series;
}

type ShardMetric = [name: string, help: string, read: (shard: ShardStats) => number | Histogram | Series[]];

// biome-ignore format: one metric a line
const SHARD_METRICS: ShardMetric[] = [
  ["events_accepted_total", "Events that counted.", ({ signals }) => signals.acceptedEvents],
  ["events_duplicate_total", "Events that were duplicates.", ({ signals }) => signals.duplicateEvents],
  ["log_sync_seconds", "Time to write and sync one batch.", ({ log }) => log.syncSeconds],
  ["log_batch_records", "Records that shared one sync.", ({ log }) => log.batchRecords],
  ["log_written_bytes_total", "Bytes written to the log.", ({ log }) => log.bytesWritten],
  ["log_segments", "Segments that the log holds.", ({ log }) => log.segments],
  ["log_tail_bytes", "Bytes of log that a restart would replay.", (shard) => shard.tailBytes],
  ["applied_seqno", "The newest record that reads include.", (shard) => shard.appliedSeqno],
  ["waiting_writers", "Writers held back until background work catches up.", (shard) => shard.waitingWriters],
  ["recovery_seconds", "Time that the last start took to recover.", ({ recovery }) => recovery.durationMs / 1000],
  ["recovery_valid_records", "Valid records found at the last start.", ({ recovery }) => recovery.validRecords],
  ["recovery_invalid_records", "Invalid records found at the last start.", ({ recovery }) => recovery.invalidRecords],
  ["recovery_replayed_records", "Records replayed at the last start.", ({ recovery }) => recovery.replayedRecords],
  ["recovery_cut_bytes", "Bytes moved to quarantine at the last start.", ({ recovery }) => recovery.bytesCut],
  ["checkpoints_total", "Checkpoints that finished.", ({ checkpoints }) => checkpoints.count],
  ["checkpoint_failures_total", "Checkpoints that failed.", ({ checkpoints }) => checkpoints.failures],
  ["checkpoint_duration_seconds", "Time that the newest checkpoint took.", (shard) => shard.checkpoints.durationMs / 1000],
  ["checkpoint_timestamp_seconds", "When the newest checkpoint was made.", (shard) => shard.checkpoints.timeMs / 1000],
  ["checkpoint_lag_records", "Records since the newest checkpoint.", (shard) => shard.appliedSeqno - shard.checkpoints.seqno],
  ["clock_jumps", "Jumps of the clock that have not lasted a week yet.", ({ clock }) => clock.jumps.length],
  ["clock_corrections", "Jumps of the clock that were corrected.", ({ clock }) => clock.corrections],
  ["rollup_lag_events", "Stored events that no rollup covers yet.", ({ signals }) => signals.rollupLagEvents],
  ["claim_index_lag", "Claims that are durable but not indexed yet.", ({ claims }) => claims.indexLagClaims],
  ["hot_memory_bytes", "Size of the memory that holds the hot tier.", ({ signals }) => signals.memoryBytes],
  ["hot_promotions_total", "Slots loaded into the hot tier.", ({ signals }) => signals.promotions],
  ["hot_demotions_total", "Slots that left the hot tier.", ({ signals }) => signals.demotions],
  ["hot_slots", "Slots in the hot tier.", ({ signals }) => byName("kind", signals.kinds, (kind) => kind.hotSlots)],
  ["warm_bytes", "Bytes in the warm tier.", ({ signals }) => byName("kind", signals.kinds, (kind) => kind.warmBytes)],
  ["cold_bytes", "Bytes in the cold tier.", ({ signals }) => byName("kind", signals.kinds, (kind) => kind.coldBytes)],
  ["entity_cache_bytes", "Metadata held in memory.", ({ entities }) => byName("kind", entities, (kind) => kind.cacheBytes)],
  ["entity_cache_hits_total", "Reads served from memory.", ({ entities }) => byName("kind", entities, (kind) => kind.cacheHits)],
  ["entity_cache_misses_total", "Reads served from disk.", ({ entities }) => byName("kind", entities, (kind) => kind.cacheMisses)],
  ["feed_memory_bytes", "Memory that the columns of feeds hold.", ({ feeds }) => feeds.bytes],
  ["feed_loading_columns", "Columns of feeds that are still being loaded.", ({ feeds }) => feeds.building],
  ["feed_searches_total", "Rankings and pages found in the columns.", ({ feeds }) => feeds.searches],
  ["feed_fallbacks_total", "Rankings and pages left to the search of stored rows.", ({ feeds }) => feeds.fallbacks],
  ["feed_scored_total", "Entities that searches of the columns have scored.", ({ feeds }) => feeds.scored],
  ["store_bytes", "Size of the store.", ({ store }) => store.totalBytes],
  ["store_free_bytes", "Free space inside the store.", ({ store }) => store.freeBytes],
  ["store_written_bytes_total", "Bytes written to the store.", ({ store }) => store.bytesWritten],
  ["store_reads_total", "Reads of the store.", ({ store }) => byName("namespace", store.namespaces, (use) => use.reads)],
  ["store_writes_total", "Writes to the store.", ({ store }) => byName("namespace", store.namespaces, (use) => use.writes)],
];

function formatShards({ shards }: Stats): string[] {
  return SHARD_METRICS.map(([name, help, read]) => {
    const series = shards.flatMap((stats): Series[] => {
      const value = read(stats);
      const found: Series[] = Array.isArray(value) ? value : [[{}, value]];
      return found.map(([labels, figure]) => [{ shard: stats.shard, ...labels }, figure]);
    });
    return formatMetric(`ebbdb_${name}`, help, series);
  });
}

function formatTraffic(traffic: Traffic): string[] {
  const used = traffic.routes.filter(({ statuses }) => statuses.size > 0);
  const answers = used.flatMap(({ method, route, statuses }) =>
    Array.from(statuses, ([status, count]): Series => [{ method, route, status }, count]),
  );
  const times = used.map(({ method, route, seconds }): Series => [{ method, route }, seconds]);
  return [
    formatMetric("ebbdb_http_requests_total", "Requests that were answered.", answers),
    formatMetric("ebbdb_http_request_seconds", "Time to answer a request.", times),
    formatGauge("ebbdb_http_active_requests", "Requests in progress.", traffic.requests),
    formatGauge("ebbdb_http_buffered_bytes", "Bytes of request bodies held.", traffic.bufferedBytes),
    formatGauge("ebbdb_http_open_feeds", "Change feeds that are open.", traffic.feeds),
  ];
}

function formatGauge(name: string, help: string, value: number, labels: Labels = {}): string {
  return formatMetric(name, help, [[labels, value]]);
}

/** The text of `/metrics`. */
export function formatMetrics(stats: Stats, isWritable: boolean, traffic: Traffic): string {
  return [
    formatGauge("ebbdb_build_info", "The running release.", 1, { version: VERSION }),
    formatGauge("ebbdb_writable", "1 while the database takes writes.", isWritable ? 1 : 0),
    ...formatTraffic(traffic),
    ...formatShards(stats),
    formatClusterMetrics(stats),
  ].join("");
}
