import type { VNode } from "preact";
import { formatNumber, sumOf } from "../format.ts";

const MAX_BARS = 48;
const STEP = 4;
const HEIGHT = 28;

/** A row of small bars, oldest first. Neighbours are added up where there are too many to tell apart. */
export function Sparkline({ values }: { values: readonly number[] | undefined }): VNode | null {
  if (values === undefined) return null;
  const group = Math.ceil(values.length / MAX_BARS);
  const bars = Array.from({ length: Math.ceil(values.length / group) }, (_, index) =>
    sumOf(values.slice(index * group, (index + 1) * group), (value) => value),
  );
  const [least, most] = [Math.min(0, ...bars), Math.max(0, ...bars)];
  const scale = (HEIGHT - 1) / (most - least || 1);
  const baseline = HEIGHT - 1 + least * scale;
  // Every bar is at least one unit high, so that quiet buckets draw the baseline.
  const path = bars.map((value, index) => {
    const top = baseline - Math.max(value, 0) * scale;
    return `M${(index + 0.5) * STEP} ${top.toFixed(1)}v${(Math.abs(value) * scale + 1).toFixed(1)}`;
  });
  const label = `Peak ${formatNumber(Math.max(...values))}, latest ${formatNumber(values.at(-1) ?? 0)}`;
  return (
    <svg class="sparkline" viewBox={`0 0 ${bars.length * STEP} ${HEIGHT}`} preserveAspectRatio="none" role="img">
      <title>{label}</title>
      <path d={path.join("")} />
    </svg>
  );
}
