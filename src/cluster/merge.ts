/** One shard's part of an ordered listing. */
export interface Part<Entry> {
  entries: Entry[];
  more: boolean;
}

/** Merges parts into one, with equal entries once. It ends where a part that has more does, since that may come next. */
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

/** Merges listings that are in the order of a hex key. */
export async function mergeByKey<Entry extends { key: string }>(
  parts: Promise<Part<Entry>[]>,
  { limit }: { limit: number },
): Promise<Part<Entry>> {
  return mergeParts(await parts, limit, (left, right) => (left.key < right.key ? -1 : Number(left.key > right.key)));
}
