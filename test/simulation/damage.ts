import { FRAME_OVERHEAD_BYTES } from "../../wasm/frames.ts";
import { DIRECTORY } from "./machine.ts";

const withoutPadding = (bytes) => bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0) + 1);

/** The log's segments, oldest first. */
export const segmentPaths = (disk) => disk.paths(`${DIRECTORY}/wal`).filter((path) => path.endsWith(".wal"));

/** Notes what the last segment holds. The function that it gives says if recovery has since destroyed any of that. */
export function watchTail(disk) {
  const path = segmentPaths(disk).at(-1);
  const before = path && withoutPadding(disk.get(path));
  return () => {
    if (path === undefined) return undefined;
    const after = disk.get(path);
    const kept = disk.paths(`${DIRECTORY}/quarantine`).filter((name) => name.endsWith(".torn"));
    const [stays, cut] = [before.subarray(0, after.length), before.subarray(after.length)];
    if (Buffer.compare(stays, after.subarray(0, stays.length)) !== 0) return `recovery changed bytes of ${path}`;
    // A whole record is kept with the zeros that it may end in.
    const isKept = cut.length === 0 || kept.some((name) => Buffer.compare(withoutPadding(disk.get(name)), cut) === 0);
    // As an operator would, so that the disk does not grow.
    for (const name of kept) disk.set(name, undefined);
    return isKept ? undefined : `recovery cut ${cut.length} bytes from ${path}, and did not keep them`;
  };
}

/** Flips a bit in a header or a record of a log that was closed, other than its final commit boundary. */
export function damageLog({ disk, random }) {
  const paths = segmentPaths(disk);
  const index = random.below(paths.length);
  const [path, next] = paths.slice(index);
  const offsetOf = (name) => Number(/(\d+)\.wal$/.exec(name)[1]);
  const length = next ? offsetOf(next) - offsetOf(path) : withoutPadding(disk.get(path)).length - FRAME_OVERHEAD_BYTES;
  const position = random.below(length);
  disk.flipBit(path, position);
  return { place: `${path} at ${position}`, isThere: () => segmentPaths(disk).includes(path) };
}

/** Flips a bit in the value or the checksum of a row or a block. */
export function damageStore({ sqlite: { database }, random }) {
  const rows = database.query("SELECT 'ebbdb_rows' AS place, * FROM ebbdb_rows").all();
  const blocks = database.query("SELECT 'ebbdb_blocks' AS place, * FROM ebbdb_blocks").all();
  const { place, id, namespace, key, checksum, value } = random.pick(
    blocks.length > 0 && random.chance(0.5) ? blocks : rows,
  );
  const inValue = value.length > 0 && random.chance(0.9);
  if (inValue) value[random.below(value.length)] ^= 1 << random.below(8);
  const [where, ...name] = id === undefined ? ["namespace = ? AND key = ?", namespace, key] : ["id = ?", id];
  const changed = [inValue ? checksum : checksum ^ (1 << random.below(32)), value];
  database.query(`UPDATE ${place} SET checksum = ?, value = coalesce(?, x'') WHERE ${where}`).run(...changed, ...name);
  const find = database.query(`SELECT checksum, value FROM ${place} WHERE ${where}`);
  const damaged = find.values(...name);
  return {
    place: id === undefined ? `a row of ${namespace}` : `block ${id}`,
    isThere: () => Bun.deepEquals(find.values(...name), damaged),
  };
}
