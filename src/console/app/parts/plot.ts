import uPlot from "uplot";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../../base/time.ts";
import { formatClock, formatCompact, formatDay } from "../format.ts";

/** How a chart draws. `buckets` are lines whose last value is still growing, so their last stretch is dashed. */
export type Shape = "bars" | "buckets" | "lines" | "area";

/** The gaps between ticks. Their multiples fall on round UTC times, as the buckets do. */
const TICKS_MS = [
  ...[5, 10, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5].map((minutes) => minutes * MINUTE_MS),
  ...[1, 3, 6, 12].map((hours) => hours * HOUR_MS),
  ...[1, 2, 4, 7, 14, 30, 60, 120].map((days) => days * DAY_MS),
];

// Read at each draw, so that a canvas follows the colour scheme.
function color(name: string, alpha = ""): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

function formatTick(ms: number, gapMs: number): string {
  return ms % DAY_MS === 0 ? formatDay(ms) : formatClock(ms, gapMs < MINUTE_MS);
}

function seriesOf(shape: Shape, index: number): uPlot.Series[] {
  const name = `series-${index}`;
  const line = { stroke: color(name), width: 2, points: { show: false } };
  if (shape === "area") {
    // A quiet server has a value only now and then, which takes a point to be seen.
    const points = { show: true, size: 3, width: 0, fill: color(name) };
    return [{ ...line, fill: color(name, "1f"), spanGaps: true, points }];
  }
  if (shape === "lines") return [line];
  if (shape === "buckets") return [line, { ...line, dash: [2 * devicePixelRatio, 4 * devicePixelRatio] }];
  return [{ ...line, width: 0, fill: color(name), paths: uPlot.paths.bars?.({ size: [0.72, 28], radius: 0.15 }) }];
}

/** Lays values out for a plot that {@link createPlot} made with the same shape. */
export function plotData(shape: Shape, times: number[], lines: (number | null)[][]): uPlot.AlignedData {
  if (shape !== "buckets") return [times, ...lines];
  const last = times.length - 1;
  const halves = lines.flatMap((values) => [
    values.map((value, index) => (index < last ? value : null)),
    values.map((value, index) => (index >= last - 1 ? value : null)),
  ]);
  return [times, ...halves];
}

/** Draws an empty plot of some lines over time, and reports which time the cursor is on. */
export function createPlot(
  parent: HTMLElement,
  shape: Shape,
  lineCount: number,
  onCursor: (index: number | undefined) => void,
): uPlot {
  const axis = { stroke: color("muted"), font: `11px ${getComputedStyle(parent).fontFamily}`, ticks: { show: false } };
  const series = Array.from({ length: lineCount }, (_, index) => seriesOf(shape, index)).flat();
  const options: uPlot.Options = {
    width: parent.clientWidth,
    height: parent.clientHeight,
    padding: [8, 20, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: {
      x: {
        time: false,
        range(plot, first, last) {
          const margin = shape === "bars" ? (last - first) / (plot.data[0].length - 1) / 2 : 0;
          return [first - margin, last + margin];
        },
      },
      y: { range: (_, least, most) => [Math.min(least * 1.08, 0), most > 0 ? most * 1.08 : least < 0 ? 0 : 1] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 72,
        incrs: TICKS_MS,
        grid: { show: false },
        values: (_, ticks, _axis, _space, gapMs) => ticks.map((ms) => formatTick(ms, gapMs)),
      },
      {
        ...axis,
        size: 44,
        space: 36,
        grid: { stroke: color("line"), width: 1 },
        values: (_, ticks) => ticks.map(formatCompact),
      },
    ],
    series: [{}, ...series],
    hooks: { setCursor: [({ cursor }) => onCursor(cursor.idx ?? undefined)] },
  };
  return new uPlot(options, [[], ...series.map(() => [])], parent);
}
