// Checks a batch of entities or edges, and encodes each item as its record will hold it. That is done once, before any
// shard sees the batch, and by hand: the schemas would take longer than storing it does.

import { utf8Length } from "../base/bytes.ts";
import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { checkFields, checkId, checkItems, checkKind, checkName, checkWeight } from "../input/checks.ts";
import { metadataJson } from "./metadata.ts";

/** One checked entity or edge. */
export interface BatchItem {
  /** Its place in the request. */
  index: number;
  kind: string;
  entity: string;
  targetKind?: string;
  /** The item as the record holds it. */
  json: string;
}

/** A checked batch, or the part of one that belongs to a shard. */
export interface Batch {
  /** What an error calls the list. */
  of: "entities" | "edges";
  items: BatchItem[];
}

/** A kind that a write needs room for, and the field that names it. */
export type NamedKind = [kind: string, field: string];

export const ENTITY_FIELDS = ["kind", "entity", "metadata"];
export const EDGE_FIELDS = ["kind", "entity", "type", "targetKind", "target", "weight", "metadata"];

function checkEntity(path: string, given: unknown, index: number): BatchItem {
  const fields = checkFields(path, given, ENTITY_FIELDS);
  const kind = checkKind(fields.kind, `${path}.kind`);
  const entity = checkId(`${path}.entity`, fields.entity);
  const metadata = metadataJson(`${path}.metadata`, fields.metadata);
  return { index, kind, entity, json: `["${kind}",${JSON.stringify(entity)},${metadata}]` };
}

function checkEdge(path: string, given: unknown, index: number): BatchItem {
  const fields = checkFields(path, given, EDGE_FIELDS);
  const kind = checkKind(fields.kind, `${path}.kind`);
  const entity = checkId(`${path}.entity`, fields.entity);
  const type = checkName(`${path}.type`, fields.type);
  const targetKind = checkKind(fields.targetKind, `${path}.targetKind`);
  const target = checkId(`${path}.target`, fields.target);
  const weight = checkWeight(`${path}.weight`, fields.weight);
  const metadata = fields.metadata === undefined ? "" : `,${metadataJson(`${path}.metadata`, fields.metadata)}`;
  const json = `${JSON.stringify([kind, entity, type, targetKind, target, weight]).slice(0, -1)}${metadata}]`;
  return { index, kind, entity, targetKind, json };
}

/** Checks a caller's list. Each item is read once, since a large body's items are parsed as they are read. */
export function checkBatch(of: Batch["of"], given: unknown): Batch {
  const check = of === "entities" ? checkEntity : checkEdge;
  const list = checkItems(of, given);
  const items: BatchItem[] = [];
  let bytes = 0;
  for (let index = 0; index < list.length; index++) {
    const item = check(`${of}[${index}]`, list[index], index);
    bytes += utf8Length(item.json) + 1;
    if (bytes > LIMITS.bodyBytes) {
      throw invalid(of, `are more than 8 MiB as JSON; send at most the first ${index} in one request`, "too_large");
    }
    items.push(item);
  }
  return { of, items };
}

/** The distinct kinds of a batch, each with the first field that names it. */
export function kindsOf({ of, items }: Batch): NamedKind[] {
  const fields = new Map<string, string>();
  for (const { index, kind, targetKind } of items) {
    if (!fields.has(kind)) fields.set(kind, `${of}[${index}].kind`);
    if (targetKind !== undefined && !fields.has(targetKind)) fields.set(targetKind, `${of}[${index}].targetKind`);
  }
  return [...fields];
}
