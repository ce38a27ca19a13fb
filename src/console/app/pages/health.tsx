import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { Stats } from "../../../database/backend.ts";
import type { Histogram } from "../../../log/log.ts";
import { formatBytes, formatCount, formatDuration, formatNumber, formatSecond, sumOf } from "../format.ts";
import { Chart } from "../parts/chart.tsx";
import { Bar, Card, Facts, Heading, Loaded, Notice, Table } from "../parts/layout.tsx";
import { useResource } from "../resource.ts";
import { get, RequestError } from "../server.ts";
import {
  bucketName,
  ingestRate,
  quantileName,
  type Sample,
  type Shard,
  syncHistogram,
  tiersByKind,
  trendsOf,
  withSample,
} from "./health-figures.ts";

const REFRESH_MS = 1000;

interface Health {
  shards: Shard[];
  samples: Sample[];
  /** Why the server takes no writes, if it does not. */
  refusal: string | undefined;
}

const formatRate = (rate: number | undefined): string =>
  rate === undefined ? "–" : `${rate.toLocaleString("en-US")}/s`;

function formatCheckpoint({ checkpoints: { timeMs } }: Shard): string {
  if (!(timeMs > 0)) return "None yet";
  const seconds = Math.round((Date.now() - timeMs) / 1000);
  return seconds < 1 ? "Just now" : `${formatDuration(seconds * 1000)} ago`;
}

function Tile({ title, value, note }: { title: string; value: string; note: string }): VNode {
  return (
    <section class="card tile" aria-label={title}>
      <h2>{title}</h2>
      <strong>{value}</strong>
      <small>{note}</small>
    </section>
  );
}

/** What an operator should look into. */
function warningsOf({ shards, refusal }: Health): string[] {
  const failures = sumOf(shards, ({ checkpoints }) => checkpoints.failures);
  const waiting = sumOf(shards, ({ waitingWriters }) => waitingWriters);
  const bytesCut = sumOf(shards, ({ recovery }) => recovery.bytesCut);
  return [
    refusal !== undefined && `Not ready: ${refusal}`,
    failures > 0 && `${formatCount(failures, "checkpoint")} failed since the start. Check the disk's free space.`,
    waiting > 0 && `${formatCount(waiting, "writer")} held back until background work catches up.`,
    bytesCut > 0 && `The last start moved a torn tail of ${formatBytes(bytesCut)} from the log to quarantine.`,
  ].filter((warning) => warning !== false);
}

function SyncSpread({ histogram }: { histogram: Histogram }): VNode {
  const { counts } = histogram;
  const [first, last] = [counts.findIndex((count) => count > 0), counts.findLastIndex((count) => count > 0)];
  if (first < 0) return <p class="muted">Nothing has been synced yet.</p>;
  return (
    <div class="spread">
      {counts.slice(first, last + 1).map((count, index) => (
        <div key={first + index}>
          <span>{bucketName(histogram, first + index)}</span>
          <Bar share={count / Math.max(...counts)} />
          <span>{formatNumber(count)}</span>
        </div>
      ))}
    </div>
  );
}

function Tiers({ shards }: Health): VNode {
  const tiers = tiersByKind(shards);
  const total = (figure: (shard: Shard) => number): string => formatNumber(sumOf(shards, figure));
  return (
    <Card title="Tiers" note="Hot is in memory, warm is in the store, and cold is compressed.">
      {tiers.length === 0 ? (
        <p class="muted">No events are stored yet.</p>
      ) : (
        <Table headings={["Kind", "Hot slots|number", "Warm|number", "Cold|number"]}>
          {tiers.map(({ kind, hotSlots, warmBytes, coldBytes }) => (
            <tr key={kind}>
              <th scope="row">{kind}</th>
              <td class="number">{formatNumber(hotSlots)}</td>
              <td class="number">{formatBytes(warmBytes)}</td>
              <td class="number">{formatBytes(coldBytes)}</td>
            </tr>
          ))}
        </Table>
      )}
      <footer class="muted">
        {total(({ signals }) => signals.promotions)} slots promoted and {total(({ signals }) => signals.demotions)}{" "}
        demoted. {total(({ signals }) => signals.rollupLagEvents)} events await a rollup.
      </footer>
    </Card>
  );
}

function Checkpoints({ shards }: Health): VNode {
  const total = (figure: (shard: Shard) => number): number => sumOf(shards, figure);
  const longest = (figure: (shard: Shard) => number): string => formatDuration(Math.max(0, ...shards.map(figure)));
  return (
    <Card title="Checkpoints" note="They keep a restart short. Durability does not depend on them.">
      <Facts
        facts={[
          ["Since the start", formatNumber(total(({ checkpoints }) => checkpoints.count))],
          ["Failed", formatNumber(total(({ checkpoints }) => checkpoints.failures))],
          ["The latest took", longest(({ checkpoints }) => checkpoints.durationMs)],
          ["A restart would replay", formatBytes(total(({ tailBytes }) => tailBytes))],
          [
            "The last start replayed",
            formatCount(
              total(({ recovery }) => recovery.replayedRecords),
              "record",
            ),
          ],
          ["The last start took", longest(({ recovery }) => recovery.durationMs)],
        ]}
      />
    </Card>
  );
}

function Shards({ shards, samples }: Health): VNode {
  const figures = ["Ingest", "Sync p99", "Record", "Log tail", "Segments", "Hot slots", "Store", "Checkpoint"];
  return (
    <Card title="Shards" note="Those that this server runs.">
      <Table headings={["Shard", ...figures.map((name) => `${name}|number`)]}>
        {shards.map((one) => (
          <tr key={one.shard}>
            <th scope="row">{one.shard}</th>
            <td class="number">{formatRate(ingestRate(samples, one.shard))}</td>
            <td class="number">{quantileName(one.log.syncSeconds, 0.99)}</td>
            <td class="number">{formatNumber(one.appliedSeqno)}</td>
            <td class="number">{formatBytes(one.tailBytes)}</td>
            <td class="number">{formatNumber(one.log.segments)}</td>
            <td class="number">{formatNumber(one.signals.hotSlots)}</td>
            <td class="number">{formatBytes(one.store.totalBytes)}</td>
            <td class="number">{formatCheckpoint(one)}</td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Figures(health: Health): VNode {
  const { shards, samples } = health;
  const total = (figure: (shard: Shard) => number): number => sumOf(shards, figure);
  const histogram = syncHistogram(shards);
  const { times, rates, syncMs } = trendsOf(samples);
  const accepted = formatCount(
    total(({ signals }) => signals.acceptedEvents),
    "event",
  );
  const duplicates = formatCount(
    total(({ signals }) => signals.duplicateEvents),
    "duplicate",
  );
  const trend = { shape: "area", times, formatTime: formatSecond } as const;
  return (
    <>
      {warningsOf(health).map((warning) => (
        <Notice key={warning} tone="bad">
          {warning}
        </Notice>
      ))}
      <div class="tiles">
        <Tile title="Ingest rate" value={formatRate(ingestRate(samples))} note={`${accepted}, ${duplicates}`} />
        <Tile
          title="Median sync"
          value={quantileName(histogram, 0.5)}
          note={`99th percentile ${quantileName(histogram, 0.99)}`}
        />
        <Tile
          title="Hot slots"
          value={formatNumber(total(({ signals }) => signals.hotSlots))}
          note={`${formatBytes(total(({ signals }) => signals.memoryBytes))} of WASM memory`}
        />
        <Tile
          title="Store"
          value={formatBytes(total(({ store }) => store.totalBytes))}
          note={`${formatBytes(total(({ store }) => store.bytesWritten))} written`}
        />
      </div>
      <div class="pair">
        <Card title="Ingest" note="Events a second, since this page opened.">
          <Chart {...trend} label="Ingest over time" lines={[{ name: "events/s", values: rates }]} />
        </Card>
        <Card title="Sync latency" note="The mean time to make a batch durable, in milliseconds.">
          <Chart {...trend} label="Sync latency over time" lines={[{ name: "ms", values: syncMs }]} />
        </Card>
      </div>
      <div class="trio">
        <Tiers {...health} />
        <Checkpoints {...health} />
        <Card title="Syncs by latency" note="Since the start.">
          <SyncSpread histogram={histogram} />
        </Card>
      </div>
      <Shards {...health} />
    </>
  );
}

async function readRefusal(abort: AbortSignal): Promise<string | undefined> {
  try {
    await get("readyz", {}, abort);
    return undefined;
  } catch (error) {
    if (error instanceof RequestError && error.status === 503) return error.message;
    throw error;
  }
}

/** Whether the server is well, and its figures as they change. */
export function HealthPage(): VNode {
  const samples = useRef<Sample[]>([]);
  const health = useResource(
    "health",
    async (abort): Promise<Health> => {
      const { shards } = await get<Stats>("v1/stats", {}, abort);
      samples.current = withSample(samples.current, shards, Date.now());
      return { shards, samples: samples.current, refusal: await readRefusal(abort) };
    },
    { everyMs: REFRESH_MS },
  );
  const { data, error } = health;
  const isReady = !error && data?.refusal === undefined;
  return (
    <>
      <Heading title="Health" below="Counts run from the start of the server. Prometheus finds them at /metrics.">
        {(data || error) && (
          <p class={`status ${isReady ? "" : "bad"}`} role="status">
            {isReady ? "Taking writes" : error ? "State unknown" : "Refusing writes"}
          </p>
        )}
      </Heading>
      <Loaded of={health}>{(figures) => <Figures {...figures} />}</Loaded>
    </>
  );
}
