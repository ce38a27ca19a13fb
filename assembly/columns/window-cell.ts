// What a column keeps of one entity's buckets. A window is named by its end: the minute after its last. The value
// changes only at an end where a bucket enters or leaves, so one value holds for a stretch of ends.

import {
  addUp,
  BUCKET_BYTES,
  BUCKET_COUNT_AT,
  BUCKET_SUM_AT,
  SPARE_MINUTE,
  windowCount,
  windowSum,
} from "../signals/buckets";
import { Detail } from "../signals/slot";

/** `reach` holds for times from this many minutes before the newest event on. The host asks for none earlier. */
const SLACK_MINUTES: i32 = 2;
/** Makes up for rounding to an f32. */
const REACH_MARGIN: f64 = 1.000001;
const LEAST_REACH: f64 = 1e-37;

export function newestMinuteOf(detail: Detail): i32 {
  return load<i32>(detail.buckets);
}

/** The end of the window that holds a minute. */
function endOf(minute: i32, bucket: i32): i32 {
  const past = minute % bucket;
  return minute - (past < 0 ? past + bucket : past) + bucket;
}

@unmanaged
export class WindowCell {
  /** The count or the sum for the ends from `from` up to `to`; Infinity if those windows hold no event. */
  value: f64 = 0;
  from: i32 = 0;
  to: i32 = 0;
  /** No window from this end on holds an event. */
  emptyFrom: i32 = 0;
  /** No window's value is larger than this in magnitude. It is negated if some may be below 0. */
  reach: f32 = 0;

  @inline
  holdsFor(firstEnd: i32, lastEnd: i32): bool {
    return this.from <= firstEnd && lastEnd < this.to;
  }

  /** Sets the other fields, and gives the value for the window that holds `minute`. */
  summarise(detail: Detail, isCount: bool, window: i32, bucketLength: i32, newest: i32, minute: i32): f64 {
    const end = endOf(minute, bucketLength);
    const reachFrom = endOf(newest - SLACK_MINUTES, bucketLength) - window;
    const last = detail.buckets + <u32>detail.bucketCount * BUCKET_BYTES;
    let from = i32.MIN_VALUE;
    let to = i32.MAX_VALUE;
    let reach: f64 = 0;
    let mayBeNegative = false;
    for (let bucket = detail.buckets; bucket < last && load<i32>(bucket) > SPARE_MINUTE; bucket += BUCKET_BYTES) {
      const start = load<i32>(bucket);
      const enters = start + 1;
      const leaves = enters + window;
      if (enters > end) to = min(to, enters);
      else if (leaves <= end) from = max(from, leaves);
      else {
        from = max(from, enters);
        to = min(to, leaves);
      }
      if (start >= reachFrom) {
        const part = isCount ? <f64>load<u32>(bucket, BUCKET_COUNT_AT) : load<f64>(bucket, BUCKET_SUM_AT);
        reach += abs<f64>(part);
        mayBeNegative = mayBeNegative || part < 0;
      } else if (leaves <= end) break;
    }
    this.from = from;
    this.to = to;
    this.emptyFrom = newestMinuteOf(detail) + 1 + window;
    this.reach = <f32>(max(reach * REACH_MARGIN, LEAST_REACH) * (mayBeNegative ? -1 : 1));
    addUp(detail, end - window, end);
    return windowCount === 0 ? Infinity : isCount ? windowCount : windowSum;
  }
}
