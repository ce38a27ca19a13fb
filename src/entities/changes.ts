import type { LogRecord } from "../log/log.ts";
import type { Store } from "../store/store.ts";
import { outcomeOf } from "./patch-outcomes.ts";
import { describeEntityRecord, type EntityChange } from "./records.ts";

/** What the change feed shows for an applied record. Batches and patches show as the single puts that they amount to. */
export function entityChanges(store: Store, record: LogRecord): EntityChange[] {
  const change = describeEntityRecord(record);
  if (change.type === "entities") return change.entities.map((entity) => ({ type: "entity", entity }));
  if (change.type === "edges") return change.edges.map((edge) => ({ type: "edge", edge }));
  if (change.type !== "patch") return [change];
  const { kind, entity, expected } = change.patch;
  const metadata = outcomeOf(store, record.seqno, expected);
  return metadata === null ? [] : [{ type: "entity", entity: { kind, entity, metadata } }];
}
