import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../base/time.ts";

const numbers = (options: Intl.NumberFormatOptions): Intl.NumberFormat => new Intl.NumberFormat("en-US", options);
const WHOLE = numbers({ maximumFractionDigits: 0 });
const TENTHS = numbers({ minimumFractionDigits: 1, maximumFractionDigits: 1 });
const HUNDREDTHS = numbers({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const SHORT = numbers({ maximumSignificantDigits: 3 });
const COMPACT = numbers({ notation: "compact", maximumSignificantDigits: 3 });
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];
const TIME_UNITS = [
  [DAY_MS, "d"],
  [HOUR_MS, "h"],
  [MINUTE_MS, "min"],
  [1000, "s"],
] as const;

/** A whole number in full, and any other rounded. None has three decimals that could pass for thousands. */
export function formatNumber(value: number): string {
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 0.001 || size >= 1e15) return value.toExponential(2);
  if (Number.isInteger(value) || size >= 1000) return WHOLE.format(value);
  return (size >= 100 ? TENTHS : size >= 0.1 ? HUNDREDTHS : SHORT).format(value);
}

/** A number in little room, such as `1.2K`. */
export function formatCompact(value: number): string {
  return COMPACT.format(value);
}

/** A count and its noun, such as `3 events`. */
export function formatCount(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** A share of 1 as a percentage, which is never rounded to nothing or to certainty. */
export function formatPercent(share: number): string {
  if (share > 0 && share < 0.005) return "<1%";
  if (share >= 0.995 && share < 1 - 1e-9) return ">99%";
  return `${Math.round(share * 100)}%`;
}

/** A size in binary units. */
export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1);
  return `${SHORT.format(bytes / 1024 ** power)} ${BYTE_UNITS[power]}`;
}

/** A length of time in the largest unit that it fills. */
export function formatDuration(ms: number): string {
  const [unitMs, unit] = TIME_UNITS.find(([length]) => ms >= length) ?? [1, "ms"];
  return `${SHORT.format(ms / unitMs)} ${unit}`;
}

/** A UTC day, such as `9 Dec`. */
export function formatDay(ms: number): string {
  const date = new Date(ms);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

/** A UTC day with its year. */
export function formatDate(ms: number): string {
  return `${formatDay(ms)} ${new Date(ms).getUTCFullYear()}`;
}

/** A UTC time of day. */
export function formatClock(ms: number, withSeconds = false): string {
  return new Date(ms).toISOString().slice(11, withSeconds ? 19 : 16);
}

/** A time of day to the second, with its zone. */
export function formatSecond(ms: number): string {
  return `${formatClock(ms, true)} UTC`;
}

/** A moment, such as `9 Dec 2010, 20:01 UTC`. */
export function formatMoment(time: string | number): string {
  const ms = new Date(time).getTime();
  return Number.isNaN(ms) ? String(time) : `${formatDate(ms)}, ${formatClock(ms)} UTC`;
}

/** Adds up one figure of each item. */
export function sumOf<Item>(items: readonly Item[], figure: (item: Item) => number): number {
  return items.reduce((total, item) => total + figure(item), 0);
}
