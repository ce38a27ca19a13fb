// An edge has two rows, so that it is found from either end:
//
//   edges/<kind>            [entity][0x00][edge][type:text][target kind:text][target]
//   incoming/<target kind>  [target][0x00][incomingEdge][type:text][kind:text][entity]
//   value                   [weight:f64][seqno:u64], and in `edges` then the metadata as JSON, if there is any

import type { Core } from "../../wasm/core.ts";
import { entityKey, entityOfKey } from "../../wasm/keys.ts";
import { concat, decodeJson, encodeJson, viewOf } from "../base/bytes.ts";
import type { Row, RowWrite } from "../store/store.ts";
import { entityLength, KeyBuilder, nameInKey, namespaceOf, Tag } from "./keys.ts";
import type { Edge, EdgeEnds } from "./types.ts";

const SEQNO_OFFSET = 8;
const VALUE_BYTES = 16;

/** Which end of an edge a row starts with. */
export type End = "source" | "target";

const builder = new KeyBuilder();
const valueBytes = new Uint8Array(VALUE_BYTES);
const valueView = viewOf(valueBytes);

/** The namespace of the rows that start with one end. */
export function namespaceAt(end: End, kind: string): string {
  return end === "source" ? namespaceOf.edges(kind) : namespaceOf.incomingEdges(kind);
}

/** The key of an edge's row at one end, or with the later parts left out, a prefix of such keys. */
export function edgeKey(core: Core, end: End, entity: string, type?: string, otherKind?: string, other?: string) {
  builder
    .bytes(entityKey(core, entity))
    .byte(0)
    .byte(end === "source" ? Tag.edge : Tag.incomingEdge);
  if (type !== undefined) builder.text(type);
  if (type !== undefined && otherKind !== undefined) builder.text(otherKind);
  if (other !== undefined) builder.bytes(entityKey(core, other));
  return builder.take();
}

/** The seqno of the record that last put the edge in a row. */
export function seqnoOf(value: Uint8Array): number {
  return Number(viewOf(value).getBigUint64(SEQNO_OFFSET));
}

function encodeValue(weight: number, seqno: number): Uint8Array {
  valueView.setFloat64(0, weight);
  valueView.setUint32(SEQNO_OFFSET, Math.floor(seqno / 2 ** 32));
  valueView.setUint32(SEQNO_OFFSET + 4, seqno % 2 ** 32);
  return valueBytes.slice();
}

/** The write of an edge's row at one end: a put by the record `seqno`, or without one a delete. */
export function edgeWrite(core: Core, end: End, edge: EdgeEnds & Partial<Edge>, seqno?: number): RowWrite {
  const { kind, entity, type, targetKind, target, weight = 1, metadata } = edge;
  const isSource = end === "source";
  const namespace = namespaceAt(end, isSource ? kind : targetKind);
  const key = isSource
    ? edgeKey(core, end, entity, type, targetKind, target)
    : edgeKey(core, end, target, type, kind, entity);
  if (seqno === undefined) return { op: "delete", namespace, key };
  const value = encodeValue(weight, seqno);
  return { op: "put", namespace, key, value: isSource && metadata ? concat([value, encodeJson(metadata)]) : value };
}

/** The edge in a row of `kind`. Only a row at the source has its metadata. */
export function decodeEdge(core: Core, end: End, kind: string, { key, value }: Row): Edge {
  const length = entityLength(key);
  const typeStart = length + 2;
  const type = nameInKey(key, typeStart);
  const kindStart = typeStart + type.length + 1;
  const otherKind = nameInKey(key, kindStart);
  const own = entityOfKey(core, key.subarray(0, length));
  const other = entityOfKey(core, key.subarray(kindStart + otherKind.length + 1));
  const weight = viewOf(value).getFloat64(0);
  if (end === "target") return { kind: otherKind, entity: other, type, targetKind: kind, target: own, weight };
  const edge: Edge = { kind, entity: own, type, targetKind: otherKind, target: other, weight };
  if (value.length > VALUE_BYTES) edge.metadata = decodeJson(value.subarray(VALUE_BYTES));
  return edge;
}
