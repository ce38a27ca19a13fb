import type { Core } from "../../wasm/core.ts";
import { EbbdbError } from "../base/errors.ts";
import type { Log } from "../log/log.ts";
import type { Store } from "../store/store.ts";
import { type Checkpoint, checkpointWrite, newestSavedSeqno, stateHash, stateMatches } from "./checkpoint-record.ts";

function mismatch(log: Log, store: Store, core: Core, saved: Checkpoint | undefined): string | undefined {
  if (saved && saved.databaseId !== log.databaseId) {
    return `the store belongs to database ${saved.databaseId}, and the log to ${log.databaseId}`;
  }
  const newest = newestSavedSeqno(store);
  if (newest > log.lastSeqno) return `the store holds record ${newest}, but the log ends at ${log.lastSeqno}`;
  const seqno = saved?.seqno ?? 0;
  if (log.firstSeqno > seqno + 1) {
    return `the store ends at record ${seqno}, but the log starts at ${log.firstSeqno}: the store is missing or old`;
  }
  return saved && !stateMatches(store, core, saved)
    ? "the saved state does not match its checkpoint's hash"
    : undefined;
}

/** Throws unless the store and the log belong together and leave no gap. A new store gets the log's database ID. */
export function checkPair(log: Log, store: Store, core: Core, saved: Checkpoint | undefined): void {
  const problem = mismatch(log, store, core, saved);
  if (problem) throw new EbbdbError("corrupt", `${problem}; restore a backup, or run \`ebbdb repair\``);
  if (saved) return;
  const terms = { lastWrite: 0, terms: [] };
  const first = { databaseId: log.databaseId, seqno: 0, timeMs: 0, hash: stateHash(core, []), terms };
  store.writeBatch([checkpointWrite(first)]);
}
