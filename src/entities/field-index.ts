// A row for each value of each field of each entity:
//
//   key     [field:text][type:u8][value][entity]
//   value   [length of the entity:u16]

import type { Core } from "../../wasm/core.ts";
import { entityOfKey } from "../../wasm/keys.ts";
import { concat, toHex, viewOf } from "../base/bytes.ts";
import type { Row, StoreWrite } from "../store/store.ts";
import type { FieldTest } from "./filter.ts";
import { MAX_FIELD_BYTES } from "./filter.ts";
import { keyText, namespaceOf } from "./keys.ts";
import type { FieldValue, Metadata } from "./metadata.ts";
import { allFields } from "./metadata.ts";
import type { KeyRange } from "./ranges.ts";

const ValueType = { many: 0, false: 1, true: 2, number: 3, string: 4 } as const;

/** A field with more values than this, such as an embedding, gets one `many` row, which every search matches. */
const MAX_INDEXED_VALUES = 64;
const MAX_INDEXED_TEXT_BYTES = 64;
/** Sorts after every entity, whose first byte is at most 0x80. */
const PAST_ENTITIES = Uint8Array.of(0xff);
const MANY = Uint8Array.of(ValueType.many);

function encodeValue(value: FieldValue): Uint8Array {
  if (typeof value === "boolean") return Uint8Array.of(value ? ValueType.true : ValueType.false);
  if (typeof value === "string") {
    return concat([Uint8Array.of(ValueType.string), keyText(value, MAX_INDEXED_TEXT_BYTES)]);
  }
  const bytes = new Uint8Array(9);
  // With the sign bit set on positive numbers and every bit flipped on negative ones, doubles sort as bytes.
  viewOf(bytes).setFloat64(1, -Math.abs(value));
  const ordered = value < 0 ? bytes.map((byte) => ~byte) : bytes;
  ordered[0] = ValueType.number;
  return ordered;
}

function indexedValues(metadata: Metadata | null): Map<string, Uint8Array> {
  const prefixes = new Map<string, Uint8Array>();
  for (const [field, values] of allFields(metadata ?? {})) {
    if (field.length > MAX_FIELD_BYTES) continue;
    const name = keyText(field);
    if (name.length - 1 > MAX_FIELD_BYTES) continue;
    for (const value of values.size > MAX_INDEXED_VALUES ? [MANY] : Array.from(values, encodeValue)) {
      const prefix = concat([name, value]);
      prefixes.set(toHex(prefix), prefix);
    }
  }
  return prefixes;
}

/** The writes that take the index from one version of an entity's metadata to the next. */
export function indexWrites(
  kind: string,
  entityKey: Uint8Array,
  before: Metadata | null,
  after: Metadata | null,
): StoreWrite[] {
  const namespace = namespaceOf.index(kind);
  const value = Uint8Array.of(entityKey.length >> 8, entityKey.length);
  const [old, fresh] = [indexedValues(before), indexedValues(after)];
  const writes: StoreWrite[] = [];
  for (const [hex, prefix] of old) {
    if (!fresh.has(hex)) writes.push({ op: "delete", namespace, key: concat([prefix, entityKey]) });
  }
  for (const [hex, prefix] of fresh) {
    if (!old.has(hex)) writes.push({ op: "put", namespace, key: concat([prefix, entityKey]), value });
  }
  return writes;
}

/** The parts of the index that hold every entity that passes an indexable test. Bounds are all taken as inclusive. */
export function indexRanges(test: FieldTest): KeyRange[] {
  const name = keyText(test.field);
  const many = { prefix: concat([name, MANY]) };
  if (test.in !== undefined) return [many, ...test.in.map((value) => ({ prefix: concat([name, encodeValue(value)]) }))];
  const [low, high] = [test.gt ?? test.gte, test.lt ?? test.lte];
  if (low === undefined && high === undefined) return [{ prefix: name }];
  const range = {
    prefix: concat([name, Uint8Array.of(typeof (low ?? high) === "number" ? ValueType.number : ValueType.string)]),
    from: low === undefined ? undefined : concat([name, encodeValue(low)]),
    to: high === undefined ? undefined : concat([name, encodeValue(high), PAST_ENTITIES]),
  };
  return [many, range];
}

/** The entity that a row of the index stands for. */
export function indexedEntity(core: Core, { key, value }: Row): string {
  // `slice`, not `subarray`: a view makes the runtime allocate an ArrayBuffer, which costs more than the copy.
  return entityOfKey(core, key.slice(key.length - (((value[0] ?? 0) << 8) | (value[1] ?? 0))));
}
