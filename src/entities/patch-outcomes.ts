// A patch's record holds the metadata that its writer expected as the result, which the change feed then shows. If
// another write got in between, the real outcome is a row here for as long as the log holds the record:
//
//   key     [seqno:u64]
//   value   the resulting metadata as JSON, or `null` if it was too large and nothing changed

import { decodeJson, encodeJson, numberKey } from "../base/bytes.ts";
import { EVERY_KEY, type Store, type StoreWrite } from "../store/store.ts";
import type { Metadata } from "./metadata.ts";

const OUTCOMES = "patch-outcomes";
const ROWS_PER_TRIM = 64;

/** The write that notes an outcome other than the expected one. */
export function outcomeWrite(seqno: number, outcome: Metadata | null): StoreWrite {
  return { op: "put", namespace: OUTCOMES, key: numberKey(seqno), value: encodeJson(outcome) };
}

/** The metadata that an applied patch left, or null if it was refused. */
export function outcomeOf(store: Store, seqno: number, expected: Metadata): Metadata | null {
  const stored = store.get(OUTCOMES, numberKey(seqno));
  return stored === undefined ? expected : decodeJson(stored);
}

/** Removes some outcomes of the records before `firstSeqno`, and says whether more may remain. */
export function trimOutcomes(store: Store, firstSeqno: number): boolean {
  const old = store.scanPrefix(OUTCOMES, EVERY_KEY, {
    after: numberKey(firstSeqno),
    reverse: true,
    limit: ROWS_PER_TRIM,
  });
  if (old.length > 0) store.writeBatch(old.map(({ key }) => ({ op: "delete", namespace: OUTCOMES, key })));
  return old.length === ROWS_PER_TRIM;
}
