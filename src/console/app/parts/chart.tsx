import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type uPlot from "uplot";
import { formatNumber, sumOf } from "../format.ts";
import { createPlot, plotData, type Shape } from "./plot.ts";

interface ChartProps {
  label: string;
  shape: Shape;
  /** Epoch milliseconds, in order. */
  times: number[];
  lines: { name: string; values: (number | null)[] }[];
  formatTime(ms: number): string;
}

/** A chart over time. Its legend reads out the values under the pointer, or at a time chosen with the arrow keys. */
export function Chart({ label, shape, times, lines, formatTime }: ChartProps): VNode {
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [cursor, setCursor] = useState<number | undefined>(undefined);

  useLayoutEffect(() => {
    const parent = frame.current as HTMLDivElement;
    const drawn = createPlot(parent, shape, lines.length, setCursor);
    plot.current = drawn;
    const resizes = new ResizeObserver(() => drawn.setSize({ width: parent.clientWidth, height: parent.clientHeight }));
    resizes.observe(parent);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    const redraw = (): void => drawn.redraw();
    scheme.addEventListener("change", redraw);
    return () => {
      scheme.removeEventListener("change", redraw);
      resizes.disconnect();
      drawn.destroy();
    };
  }, [shape, lines.length]);

  useLayoutEffect(() => {
    const values = lines.map((line) => line.values);
    plot.current?.setData(plotData(shape, times, values));
  }, [shape, times, lines]);

  const last = times.length - 1;
  const index = Math.min(cursor ?? last, last);
  // The newest bucket is still filling, so it would make a poor summary.
  const showsTotals = cursor === undefined && (shape === "bars" || shape === "buckets");
  const time = `${showsTotals ? "Total since " : ""}${formatTime(times[showsTotals ? 0 : index] ?? 0)}`;
  const readings = lines.map(({ name, values }) => {
    const value = showsTotals && values[0] !== null ? sumOf(values, Number) : (values[index] ?? null);
    return { name, text: value === null ? "–" : formatNumber(value) };
  });

  function onKeyDown(event: KeyboardEvent): void {
    const wanted = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: last }[event.key];
    if (wanted === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    const ms = times[Math.max(0, Math.min(wanted, last))] ?? 0;
    plot.current?.setCursor({ left: plot.current.valToPos(ms, "x"), top: 0 }, true);
  }

  return (
    <figure class="chart">
      <div
        ref={frame}
        class="plot"
        role="slider"
        tabIndex={0}
        aria-label={label}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={index}
        aria-valuetext={`${time}: ${readings.map(({ name, text }) => `${name} ${text}`).join(", ")}`}
        onKeyDown={onKeyDown}
        onBlur={() => plot.current?.setCursor({ left: -10, top: -10 }, true)}
      />
      <figcaption>
        {readings.map(({ name, text }, line) => (
          <span key={name} class={`reading series-${line}`}>
            <bdi>{name}</bdi> <strong>{text}</strong>
          </span>
        ))}
        <span class="muted">{time}</span>
      </figcaption>
    </figure>
  );
}
