import { decodeJson } from "../../base/bytes.ts";
import { namespaceOf } from "../../entities/keys.ts";
import { allFields, type FieldValue, type Metadata } from "../../entities/metadata.ts";
import { EVERY_KEY, type Store } from "../../store/store.ts";

/** How many entities are looked at. With fewer than this, a column loads too quickly to be worth a guess. */
export const SAMPLE_ROWS = 512;
const MOST_FIELDS = 4;
const MOST_SAMPLED_VALUES = SAMPLE_ROWS / 2;
const MOST_TEXT_LENGTH = 64;

/**
 * The fields of a kind that look like categories: each entity has at most one short value, which others share.
 * Undefined if the kind has too little metadata to tell.
 */
export function likelyFilters(store: Store, kind: string): string[] | undefined {
  const rows = store.scanPrefix(namespaceOf.metadata(kind), EVERY_KEY, { limit: SAMPLE_ROWS });
  if (rows.length < SAMPLE_ROWS) return undefined;
  const fields = new Map<string, { holders: number; values: Set<FieldValue>; isPlain: boolean }>();
  for (const { value } of rows) {
    for (const [name, values] of allFields(decodeJson<Metadata>(value))) {
      const field = fields.get(name) ?? { holders: 0, values: new Set(), isPlain: true };
      const [first = ""] = values;
      field.holders++;
      field.values.add(first);
      field.isPlain &&= values.length === 1 && String(first).length <= MOST_TEXT_LENGTH;
      fields.set(name, field);
    }
  }
  return [...fields]
    .filter(([, { holders, values, isPlain }]) => isPlain && values.size <= Math.min(holders / 2, MOST_SAMPLED_VALUES))
    .sort(([, left], [, right]) => right.holders - left.holders)
    .slice(0, MOST_FIELDS)
    .map(([name]) => name);
}
