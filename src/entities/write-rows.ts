// Short writes of one namespace as the value of a row. Numbers are big-endian.
//
//   [length of the namespace:u8][namespace], then for each write: [key length:u16][value length:u16][key][value]
//
// A value length of 0xffff stands for a delete.

import { fromUtf8, utf8 } from "../base/bytes.ts";
import type { RowWrite } from "../store/store.ts";
import { MAX_KEY_BYTES } from "./keys.ts";

export const WRITE_HEADER_BYTES = 4;
export const DELETE = 0xffff;

/**
 * SQLite reads the whole of a row that overflows its page, at about 1,000 bytes, to compare keys with it. So longer rows
 * would slow every lookup nearby.
 */
const ROW_BYTES = 920;

const row = new Uint8Array(ROW_BYTES + 2 * MAX_KEY_BYTES);

/** Packs writes into rows. Those of one namespace keep their order. */
export function packWrites(writes: readonly RowWrite[]): Uint8Array[] {
  const rows: Uint8Array[] = [];
  for (const [namespace, own] of Map.groupBy(writes, (write) => write.namespace)) {
    const name = utf8(namespace);
    row[0] = name.length;
    row.set(name, 1);
    let end = 1 + name.length;
    for (const write of own) {
      const { key } = write;
      const value = write.op === "put" ? write.value : undefined;
      if (end > 1 + name.length && end + WRITE_HEADER_BYTES + key.length + (value?.length ?? 0) > ROW_BYTES) {
        rows.push(row.slice(0, end));
        end = 1 + name.length;
      }
      for (const length of [key.length, value?.length ?? DELETE]) {
        row[end++] = length >> 8;
        row[end++] = length;
      }
      row.set(key, end);
      end += key.length;
      if (value?.length) row.set(value, end);
      end += value?.length ?? 0;
    }
    rows.push(row.slice(0, end));
  }
  return rows;
}

/** A row's namespace, and the bytes of its writes. */
export function splitWriteRow(value: Uint8Array): [namespace: string, writes: Uint8Array] {
  const end = 1 + (value[0] ?? 0);
  return [fromUtf8(value.subarray(1, end)), value.subarray(end)];
}
