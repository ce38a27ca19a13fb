/** Which part of an ordered listing to read. */
export interface SliceRequest {
  limit: number;
  /** Starts just past the entry with this key. */
  afterKey?: string | undefined;
}

/** Some entries of an ordered listing. There may be fewer than were asked for, but never none while `more` is true. */
export interface Part<Entry> {
  entries: Entry[];
  more: boolean;
}

/** Part of a listing in order of `key`, which is hex and means the same on every shard. */
export type Slice<Item> = Part<{ key: string; item: Item }>;

/**
 * Merges the parts of several shards, keeping one of any equal entries. The result stops where a part that has more
 * stops, since that shard's next entry may come before the remaining ones.
 */
export function mergeParts<Entry>(
  parts: readonly Part<Entry>[],
  limit: number,
  compare: (left: Entry, right: Entry) => number,
): Part<Entry> {
  const [end] = parts.flatMap(({ entries, more }) => (more ? entries.slice(-1) : [])).sort(compare);
  const entries = parts
    .flatMap((part) => part.entries)
    .filter((entry) => end === undefined || compare(entry, end) <= 0)
    .sort(compare)
    .filter((entry, index, all) => index === 0 || compare(all[index - 1] as Entry, entry) !== 0);
  return { entries: entries.slice(0, limit), more: parts.some(({ more }) => more) || entries.length > limit };
}
