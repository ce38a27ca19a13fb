import { fromHex, toHex } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { LIMITS } from "../base/limits.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import { compareKeys, type Row, type Store } from "../store/store.ts";

/** The keys under a prefix that sort after `from` and before `to`. */
export interface KeyRange {
  prefix: Uint8Array;
  from?: Uint8Array | undefined;
  to?: Uint8Array | undefined;
}

/** How many rows a long read takes before it lets other requests run. */
export const ROWS_PER_TURN = 512;

/** Reads ranges of one namespace, which must be equal or apart, in key order. `read` gives undefined to skip a row. */
export async function scanRanges<Value>(
  { store, clock }: { store: Pick<Store, "scanPrefix">; clock: Clock },
  namespace: string,
  ranges: readonly KeyRange[],
  request: SliceRequest,
  read: (row: Row) => Value | undefined,
): Promise<Slice<Value>> {
  const entries: Slice<Value>["entries"] = [];
  let last = request.afterKey === undefined ? undefined : (fromHex(request.afterKey) as Uint8Array);
  let bytes = 0;
  let rowsThisTurn = 0;
  for (const { prefix, from, to } of ranges.toSorted((left, right) => compareKeys(left.prefix, right.prefix))) {
    if (last !== undefined && compareKeys(last.subarray(0, prefix.length), prefix) > 0) continue;
    let after = last !== undefined && compareKeys(last, from ?? prefix) > 0 ? last : from;
    for (let ended = false; !ended; ) {
      if (rowsThisTurn >= ROWS_PER_TURN) {
        rowsThisTurn = 0;
        await clock.yield();
      }
      const limit = Math.min(Math.max(request.limit + 1 - entries.length, 16), 256);
      const rows = store.scanPrefix(namespace, prefix, { limit, after });
      rowsThisTurn += rows.length + 1;
      ended = rows.length < limit;
      for (const row of rows) {
        if (to !== undefined && compareKeys(row.key, to) >= 0) {
          ended = true;
          break;
        }
        after = last = row.key;
        const value = read(row);
        if (value === undefined) continue;
        if (entries.length === request.limit || bytes > LIMITS.pageBytes) return { entries, more: true };
        bytes += row.value.length;
        entries.push({ key: toHex(row.key), item: value });
      }
    }
  }
  return { entries, more: false };
}
