import type { Histogram } from "../src/log/log.ts";

/** A series' labels. */
export type Labels = Record<string, string | number>;

/** One series of a metric. */
export type Series = readonly [labels: Labels, value: number | Histogram];

function formatSample(name: string, labels: Labels, value: number): string {
  const pairs = Object.entries(labels).map(
    ([label, text]) => `${label}="${String(text).replaceAll(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return `${name}${pairs.length === 0 ? "" : `{${pairs.join(",")}}`} ${value}\n`;
}

function formatHistogram(name: string, labels: Labels, { bounds, counts, sum }: Histogram): string {
  let total = 0;
  const buckets = counts.map((count, index) => {
    total += count;
    return formatSample(`${name}_bucket`, { ...labels, le: bounds[index] ?? "+Inf" }, total);
  });
  return buckets.join("") + formatSample(`${name}_sum`, labels, sum) + formatSample(`${name}_count`, labels, total);
}

/** Writes one metric in the Prometheus text format. By convention a name that ends in `_total` is a counter. */
export function formatMetric(name: string, help: string, series: readonly Series[]): string {
  if (series.length === 0) return "";
  const type = typeof series[0]?.[1] === "object" ? "histogram" : name.endsWith("_total") ? "counter" : "gauge";
  const samples = series.map(([labels, value]) =>
    typeof value === "object" ? formatHistogram(name, labels, value) : formatSample(name, labels, value),
  );
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${samples.join("")}`;
}
