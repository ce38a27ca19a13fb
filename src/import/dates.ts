import { HOUR_MS, MINUTE_MS } from "../base/time.ts";

/** The orders that a date's three numbers may be in. */
export const DATE_ORDERS = ["dmy", "mdy", "ymd"] as const;
/** One of {@link DATE_ORDERS}. */
export type DateOrder = (typeof DATE_ORDERS)[number];

/** The parts of a date and time. */
export interface WrittenTime {
  /** Midnight of the date as if in UTC, or three numbers whose order is still to be decided. */
  date: number | [string, string, string];
  sinceMidnightMs: number;
  /** The zone as it was written, if it was. */
  zone: string | undefined;
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const ZONE = String.raw`(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{1,4}`;
const CLOCK = new RegExp(
  String.raw`(?:,? at |, ?| - |[ t_:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])\.?m\.?)?(?: ?(${ZONE}))?` +
    String.raw`(?: utc| \([^)]*\)|\[[^\]]*\])?( \d{4})?$`,
);
const COMPACT = new RegExp(String.raw`^(\d{4})(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(?:(\d\d)(?:\.(\d+))?)?(${ZONE})?)?$`);

/** Midnight of a date in UTC, or NaN if there is no such date. */
export function midnightOf(year: number, month: number, day: number): number {
  if (!(year >= 100 && month >= 1 && month <= 12 && day >= 1)) return Number.NaN;
  const midnight = Date.UTC(year, month - 1, day);
  return day > 28 && midnight >= Date.UTC(year, month, 1) ? Number.NaN : midnight;
}

/** Two digits are a year from 1969 to 2068, as in POSIX. */
function yearOf(digits: string): number {
  if (digits.length === 4) return Number(digits);
  return digits.length === 2 ? Number(digits) + (Number(digits) < 69 ? 2000 : 1900) : Number.NaN;
}

/** Midnight of the date that three numbers make in one order, or NaN. */
export function dateInOrder(order: DateOrder, numbers: readonly string[]): number {
  const part = (letter: string): string => numbers[order.indexOf(letter)] as string;
  // A date that starts with a two-digit year is always zero-padded.
  if (order === "ymd" && numbers.some((digits) => digits.length !== 2)) return Number.NaN;
  return midnightOf(yearOf(part("y")), Number(part("m")), Number(part("d")));
}

function monthOf(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name)) + 1;
}

function splitDate(text: string): WrittenTime["date"] {
  let parts = /^(\d{4})(?:[-/.]|年|년) ?(\d\d?)(?:[-/.]|月|월) ?(\d\d?)[.日일]?$/.exec(text);
  if (parts !== null) return midnightOf(Number(parts[1]), Number(parts[2]), Number(parts[3]));
  parts = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})$/.exec(text);
  if (parts !== null) return [parts[1], parts[3], parts[4]] as [string, string, string];
  parts = /^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d\d|\d{4})$/.exec(text);
  if (parts !== null) return midnightOf(yearOf(parts[3] as string), monthOf(parts[2] as string), Number(parts[1]));
  parts = /^([a-z]{3,9})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d\d|\d{4})$/.exec(text);
  if (parts !== null) return midnightOf(yearOf(parts[3] as string), monthOf(parts[1] as string), Number(parts[2]));
  parts = /^(\d{4})[-/ ]([a-z]{3,9})[-/ ](\d\d?)$/.exec(text);
  return parts === null ? Number.NaN : midnightOf(Number(parts[1]), monthOf(parts[2] as string), Number(parts[3]));
}

function clockMs([hours = "0", minutes = "0", seconds = "0", fraction = "0", half]: (string | undefined)[]): number {
  const hour = Number(hours);
  if (hour > (half === undefined ? 23 : 12) || Number(minutes) > 59 || Number(seconds) > 60) return Number.NaN;
  const fullHour = half === undefined ? hour : (hour % 12) + (half === "p" ? 12 : 0);
  return fullHour * HOUR_MS + Number(minutes) * MINUTE_MS + Number(seconds) * 1000 + Number(`0.${fraction}e3`);
}

/** Splits a date and time in any common format into its parts. A part that cannot be parsed is NaN. */
export function splitTime(written: string): WrittenTime {
  const tidy = /[^ -~]| {2}/.test(written) ? written.normalize("NFKC").replace(/\s+/g, " ") : written;
  const text = tidy.trim().toLowerCase().replace(WEEKDAY, "");
  const compact = COMPACT.exec(text);
  if (compact !== null) {
    const date = midnightOf(Number(compact[1]), Number(compact[2]), Number(compact[3]));
    return { date, sinceMidnightMs: clockMs(compact.slice(4, 8)), zone: compact[8] };
  }
  const clock = CLOCK.exec(text);
  if (clock === null) return { date: splitDate(text), sinceMidnightMs: 0, zone: undefined };
  // The `date` command puts the year after the time.
  const date = splitDate(text.slice(0, clock.index) + (clock[7] ?? ""));
  return { date, sinceMidnightMs: clockMs(clock.slice(1, 6)), zone: clock[6] };
}
