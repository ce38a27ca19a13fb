// A snapshot is a list of writes, cut into chunks at any byte. Numbers are little-endian.
//
//   write  [op:u8][namespace bytes:u32][key bytes:u32][value bytes:u32][namespace][key][value]
//
// The key of a block is [id:f64], and that of a range of blocks is [from:f64][to:f64].

import type { Core } from "../../wasm/core.ts";
import { Blake3Hasher } from "../../wasm/hashes.ts";
import { concat, fromUtf8, toHex, utf8, viewOf } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { readCheckpoint } from "../engine/checkpoint-record.ts";
import { MAX_VALUE_BYTES, type Store, type StoreWrite } from "../store/store.ts";
import type { CopyableStore } from "./copyable-store.ts";
import type { SharedLogDriver } from "./driver.ts";
import type { Snapshot } from "./root.ts";

/** What snapshots are made and read with. */
export interface SnapshotParts {
  driver: SharedLogDriver;
  core: Core;
  clock: Clock;
}

const OPS = [undefined, "put", "delete", "deletePrefix", "putBlock", "deleteBlocks"] as const;
const HEADER_BYTES = 13;
const NOTHING = new Uint8Array(0);
/** A copy that falls this far behind the store's writes is given up. */
const MAX_BACKLOG_BYTES = 64 << 20;
const SLICE_MS = 2;

function keyOf(write: StoreWrite): Uint8Array {
  if ("namespace" in write) return write.op === "deletePrefix" ? write.prefix : write.key;
  const numbers = write.op === "putBlock" ? [write.id] : [write.from, write.to];
  const key = new Uint8Array(8 * numbers.length);
  for (const [index, number] of numbers.entries()) viewOf(key).setFloat64(8 * index, number, true);
  return key;
}

function encodeWrite(write: StoreWrite): Uint8Array {
  const header = new Uint8Array(HEADER_BYTES);
  const fields = [
    "namespace" in write ? utf8(write.namespace) : NOTHING,
    keyOf(write),
    "value" in write ? write.value : NOTHING,
  ];
  header[0] = OPS.indexOf(write.op);
  for (const [index, field] of fields.entries()) viewOf(header).setUint32(1 + 4 * index, field.length, true);
  return concat([header, ...fields]);
}

/** The writes that are whole in `bytes`, and what is left over; undefined if they are not writes. */
function decodeWrites(bytes: Uint8Array): { writes: StoreWrite[]; rest: Uint8Array } | undefined {
  const view = viewOf(bytes);
  const writes: StoreWrite[] = [];
  let at = 0;
  while (at + HEADER_BYTES <= bytes.length) {
    const op = OPS[view.getUint8(at)];
    const keyAt = at + HEADER_BYTES + view.getUint32(at + 1, true);
    const valueAt = keyAt + view.getUint32(at + 5, true);
    const end = valueAt + view.getUint32(at + 9, true);
    if (op === undefined || end - at > 2 * MAX_VALUE_BYTES) return undefined;
    if (end > bytes.length) break;
    const namespace = fromUtf8(bytes.subarray(at + HEADER_BYTES, keyAt));
    const [key, value] = [bytes.subarray(keyAt, valueAt), bytes.subarray(valueAt, end)];
    if (op === "put") writes.push({ op, namespace, key, value });
    else if (op === "delete") writes.push({ op, namespace, key });
    else if (op === "deletePrefix") writes.push({ op, namespace, prefix: key });
    else if (key.length !== (op === "putBlock" ? 8 : 16)) return undefined;
    else if (op === "putBlock") writes.push({ op, id: view.getFloat64(keyAt, true), value });
    else writes.push({ op, from: view.getFloat64(keyAt, true), to: view.getFloat64(keyAt + 8, true) });
    at = end;
  }
  return { writes, rest: bytes.subarray(at) };
}

/**
 * Uploads a copy of a store that is in use, and proves that it is stored whole. `proceed` is called between steps, and
 * throws to end the work.
 */
export async function writeSnapshot(
  { driver, core, clock }: SnapshotParts,
  store: CopyableStore,
  name: string,
  proceed: () => void,
): Promise<Omit<Snapshot, "mark">> {
  const hasher = new Blake3Hasher(core);
  let backlog: Uint8Array[] = [];
  let [backlogBytes, chunks, bytes] = [0, 0, 0];
  const upload = async (leastBytes: number): Promise<void> => {
    while (backlogBytes >= leastBytes) {
      if (backlogBytes > MAX_BACKLOG_BYTES) {
        throw new EbbdbError("overloaded", "the store changes faster than its snapshot can be uploaded");
      }
      proceed();
      let [count, size] = [0, 0];
      while (size < driver.maxChunkBytes && count < backlog.length) size += (backlog[count++] as Uint8Array).length;
      const joined = count === 1 ? (backlog[0] as Uint8Array) : concat(backlog.slice(0, count));
      const chunk = joined.subarray(0, driver.maxChunkBytes);
      backlog = (size > chunk.length ? [joined.subarray(chunk.length)] : []).concat(backlog.slice(count));
      backlogBytes -= chunk.length;
      bytes += chunk.length;
      hasher.update(chunk);
      await driver.putChunk(name, chunks++, chunk);
    }
  };
  const steps = store.copy((write) => {
    if (backlogBytes > MAX_BACKLOG_BYTES) return;
    const encoded = encodeWrite(write);
    backlog.push(encoded);
    backlogBytes += encoded.length;
  });
  let sliceStartMs = clock.monotonic();
  for (const _step of steps) {
    if (backlogBytes < driver.maxChunkBytes && clock.monotonic() - sliceStartMs < SLICE_MS) continue;
    await upload(driver.maxChunkBytes);
    await clock.yield();
    proceed();
    sliceStartMs = clock.monotonic();
  }
  const seqno = readCheckpoint(store)?.seqno ?? 0;
  await upload(1);
  // The hash cannot reveal a write that the store lost before the scan. A sync reports such a loss.
  await store.flush();
  const snapshot = { name, chunks, bytes, hash: toHex(hasher.digest()), seqno };
  await readSnapshot({ driver, core, clock }, snapshot, proceed);
  return snapshot;
}

/** Passes a snapshot's writes to `take`, a chunk at a time. They are verified only once the promise resolves. */
async function readSnapshot(
  { driver, core }: SnapshotParts,
  snapshot: Omit<Snapshot, "mark">,
  take: (writes: StoreWrite[]) => void,
): Promise<void> {
  const damaged = (problem: string): EbbdbError => new EbbdbError("corrupt", `snapshot ${snapshot.name} ${problem}`);
  const hasher = new Blake3Hasher(core);
  let rest: Uint8Array = NOTHING;
  for (let index = 0; index < snapshot.chunks; index++) {
    const chunk = await driver.getChunk(snapshot.name, index);
    if (chunk === undefined) throw damaged(`lacks chunk ${index}`);
    hasher.update(chunk);
    const decoded = decodeWrites(concat([rest, chunk]));
    if (decoded === undefined) throw damaged(`is damaged in chunk ${index}`);
    take(decoded.writes);
    rest = decoded.rest;
  }
  if (toHex(hasher.digest()) !== snapshot.hash) throw damaged("fails its hash");
}

/** Fills an empty store. After a failure the store is of no use. */
export function restoreSnapshot(parts: SnapshotParts, snapshot: Snapshot, store: Store): Promise<void> {
  return readSnapshot(parts, snapshot, (writes) => store.writeBatch(writes));
}

/** Whether an error reports a damaged or incomplete snapshot. */
export function isDamagedSnapshot(error: unknown): error is EbbdbError {
  return error instanceof EbbdbError && error.code === "corrupt" && error.message.startsWith("snapshot ");
}
