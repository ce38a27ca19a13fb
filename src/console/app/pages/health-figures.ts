import type { Stats } from "../../../database/backend.ts";
import type { Histogram } from "../../../log/log.ts";
import type { KindStats } from "../../../signals/stats.ts";
import { formatDuration, sumOf } from "../format.ts";

const MAX_SAMPLES = 300;
/** The charts span at least this long, so that the first samples do not stretch across them. */
const MIN_SPAN_MS = 30_000;
/** A tile's rate is the mean of this many samples, which keeps it readable. */
const SMOOTHING = 5;

/** One shard's figures. */
export type Shard = Stats["shards"][number];

/** The running totals at one time. */
export interface Sample {
  ms: number;
  /** Accepted events, by shard. */
  events: Map<number, number>;
  syncs: number;
  syncSeconds: number;
}

/** The sync latencies of all shards as one histogram. Every log has the same bounds. */
export function syncHistogram(shards: readonly Shard[]): Histogram {
  const all = shards.map(({ log }) => log.syncSeconds);
  const counts = all[0]?.counts.map((_, bucket) => sumOf(all, (one) => one.counts[bucket] ?? 0)) ?? [];
  return { bounds: all[0]?.bounds ?? [], counts, sum: sumOf(all, ({ sum }) => sum) };
}

/** Names a bucket of a histogram of seconds. */
export function bucketName({ bounds }: Histogram, bucket: number): string {
  const bound = bounds[bucket];
  return bound === undefined ? `> ${formatDuration((bounds.at(-1) ?? 0) * 1000)}` : `≤ ${formatDuration(bound * 1000)}`;
}

/** Names the bucket that a quantile falls in, which is all that a histogram knows of it. */
export function quantileName(histogram: Histogram, quantile: number): string {
  let left = quantile * sumOf(histogram.counts, (count) => count);
  if (left === 0) return "–";
  const bucket = histogram.counts.findIndex((count) => {
    left -= count;
    return left <= 0;
  });
  return bucketName(histogram, bucket);
}

/** Each kind's tiers, added up over the shards. */
export function tiersByKind(shards: readonly Shard[]): (KindStats & { kind: string })[] {
  const entries = shards.flatMap(({ signals }) => Object.entries(signals.kinds));
  return [...new Set(entries.map(([kind]) => kind))].sort().map((kind) => {
    const total = (figure: keyof KindStats): number =>
      sumOf(entries, ([name, one]) => (name === kind ? one[figure] : 0));
    return { kind, hotSlots: total("hotSlots"), warmBytes: total("warmBytes"), coldBytes: total("coldBytes") };
  });
}

/** Adds a sample. After a restart, or once shards have moved, the older ones cannot be compared with it and go. */
export function withSample(samples: readonly Sample[], shards: readonly Shard[], ms: number): Sample[] {
  const { counts, sum } = syncHistogram(shards);
  const events = new Map(shards.map(({ shard, signals }) => [shard, signals.acceptedEvents]));
  const sample = { ms, events, syncs: sumOf(counts, (count) => count), syncSeconds: sum };
  const last = samples.at(-1);
  const continues =
    last !== undefined &&
    last.ms < ms &&
    last.syncs <= sample.syncs &&
    last.events.size === events.size &&
    [...last.events].every(([shard, count]) => (events.get(shard) ?? -1) >= count);
  return continues ? [...samples.slice(1 - MAX_SAMPLES), sample] : [sample];
}

function eventsPerSecond(from: Sample, to: Sample, shard?: number): number {
  const shards = shard === undefined ? [...to.events.keys()] : [shard];
  const events = sumOf(shards, (one) => (to.events.get(one) ?? 0) - (from.events.get(one) ?? 0));
  return Math.round((events * 10_000) / (to.ms - from.ms)) / 10;
}

/** Events a second of late, on one shard or all. It takes two samples. */
export function ingestRate(samples: readonly Sample[], shard?: number): number | undefined {
  const [from, to] = [samples.at(-1 - SMOOTHING) ?? samples[0], samples.at(-1)];
  return from && to && from !== to ? eventsPerSecond(from, to, shard) : undefined;
}

/** The ingest rate and the mean sync latency between each sample and the one before. */
export function trendsOf(
  samples: readonly Sample[],
): { times: number[] } & Record<"rates" | "syncMs", (number | null)[]> {
  const steps = samples.map((to, index) => {
    const from = samples[index - 1];
    if (from === undefined) return { ms: to.ms, rate: null, syncMs: null };
    const syncs = to.syncs - from.syncs;
    const syncMs = syncs === 0 ? null : ((to.syncSeconds - from.syncSeconds) * 1000) / syncs;
    return { ms: to.ms, rate: eventsPerSecond(from, to), syncMs };
  });
  const startMs = (samples.at(-1)?.ms ?? 0) - MIN_SPAN_MS;
  if (startMs < (samples[0]?.ms ?? 0)) steps.unshift({ ms: startMs, rate: null, syncMs: null });
  return {
    times: steps.map(({ ms }) => ms),
    rates: steps.map(({ rate }) => rate),
    syncMs: steps.map(({ syncMs }) => syncMs),
  };
}
