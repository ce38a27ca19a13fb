// The body of an entity, relationship or profile record:
//
//   [operation:u8][JSON object in UTF-8]        operation 1 puts, 2 deletes

import { z } from "zod";
import { concat, encodeJson } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import { decodeBody } from "../engine/record-body.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { ProfileInfo } from "../ranking/types.ts";
import type { Edge, StoredEntity } from "./types.ts";

/** What a record does to the thing it names. The numbers are part of the stored format. */
export const Action = { put: 1, delete: 2 } as const;

export type Action = (typeof Action)[keyof typeof Action];

/** What an entity, relationship or profile record changed. */
export type EntityChange =
  | { type: "entity"; entity: StoredEntity }
  | { type: "entityDeleted"; entity: Omit<StoredEntity, "metadata"> }
  | { type: "edge"; edge: Edge }
  | { type: "edgeDeleted"; edge: Omit<Edge, "weight"> }
  | { type: "profile"; profile: ProfileInfo };

const text = z.string();
const nameShape = z.object({ kind: text, entity: text });
const entityShape = nameShape.extend({ metadata: z.object({}) });
const edgeNameShape = nameShape.extend({ type: text, targetKind: text, target: text });
const edgeShape = edgeNameShape.extend({ weight: z.number() });
const ratioShape = z.object({ of: text, to: text });
const termShape = z.object({ measure: text.optional(), ratio: ratioShape.optional(), edge: text.optional() });
const profileShape = z.object({ name: text, kind: text, terms: z.array(termShape) });

/** Builds a record's body. */
export function encodeBody(operation: Action, subject: object): Uint8Array {
  return concat([Uint8Array.of(operation), encodeJson(subject)]);
}

/** The entity that the body of an entity record deletes, if it deletes one. */
export function deletedEntity(body: Uint8Array): { kind: string; id: string } | undefined {
  if (body[0] !== Action.delete) return undefined;
  const { kind, entity } = decodeBody<StoredEntity>(nameShape, body.subarray(1));
  return { kind, id: entity };
}

/** Reads an entity, relationship or profile record as plain data. Each holds one change. */
export function describeEntityRecord({ type, body, seqno }: LogRecord): EntityChange {
  const json = body.subarray(1);
  if (body[0] === Action.put) {
    if (type === RecordType.entity) return { type: "entity", entity: decodeBody(entityShape, json) };
    if (type === RecordType.relationship) return { type: "edge", edge: decodeBody(edgeShape, json) };
    if (type === RecordType.profile) return { type: "profile", profile: decodeBody(profileShape, json) };
  } else if (body[0] === Action.delete) {
    if (type === RecordType.entity) return { type: "entityDeleted", entity: decodeBody(nameShape, json) };
    if (type === RecordType.relationship) return { type: "edgeDeleted", edge: decodeBody(edgeNameShape, json) };
  }
  const problem = `record ${seqno} of type ${type} has the unknown operation ${body[0]}; upgrade ebbdb`;
  throw new EbbdbError("unsupported_format", problem);
}
