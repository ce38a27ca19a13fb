import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { concat, decodeJson, encodeJson, toHex, utf8 } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import { POSITIONS } from "../store/saved-position.ts";
import type { Store, StoreWrite } from "../store/store.ts";
import type { TermState } from "./terms.ts";

/** The namespace of the state that each checkpoint writes whole. Its rows are what the checkpoint's hash covers. */
export const STATE = "state";

const NAMESPACE = "checkpoint";
const KEY = utf8("newest");

/** The row that describes the store's newest checkpoint. */
export interface Checkpoint {
  databaseId: string;
  /** The store holds the effects of every record up to this one. */
  seqno: number;
  timeMs: number;
  /** BLAKE3 of the values in the `state` namespace, in the order of their keys. */
  hash: string;
  terms: TermState;
}

/** The newest checkpoint, or undefined in a new store. */
export function readCheckpoint(store: Store): Checkpoint | undefined {
  const value = store.get(NAMESPACE, KEY);
  if (value !== undefined) return decodeJson<Checkpoint>(value);
  if (store.scanPrefix(STATE, new Uint8Array(0), { limit: 1 }).length === 0) return undefined;
  // Treating this store as new would replay the whole log on top of the state that it already holds.
  throw new EbbdbError(
    "corrupt",
    "the store has saved state but no checkpoint; restore a backup, or run `ebbdb repair`",
  );
}

/** The write that makes a checkpoint the newest. */
export function checkpointWrite(checkpoint: Checkpoint): StoreWrite {
  return { op: "put", namespace: NAMESPACE, key: KEY, value: encodeJson(checkpoint) };
}

/** The hash that a checkpoint records for these values. */
export function stateHash(core: Core, values: readonly Uint8Array[]): string {
  return toHex(blake3(core, concat(values)));
}

/** Whether the state in the store is what the checkpoint saved. */
export function stateMatches(store: Store, core: Core, checkpoint: Checkpoint): boolean {
  const values = store.scanPrefix(STATE, new Uint8Array(0), { limit: 64 }).map((row) => row.value);
  return stateHash(core, values) === checkpoint.hash;
}

/** The newest record that has left any effect in the store. Some projections write ahead of the checkpoint. */
export function newestSavedSeqno(store: Store): number {
  const positions = store.scanPrefix(POSITIONS, new Uint8Array(0), { limit: 64 });
  return Math.max(readCheckpoint(store)?.seqno ?? 0, ...positions.map((row) => decodeJson<number>(row.value)));
}

/** A projection's part of a checkpoint. */
export interface Saved {
  /** Stored in one batch with the checkpoint. */
  writes: StoreWrite[];
  /** Called once they are stored. */
  commit(): void;
}
