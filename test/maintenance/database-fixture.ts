import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "../../src/index.ts";
import { maintenanceHost } from "../../src/platform/disk/maintenance-host.ts";

export const host = await maintenanceHost();
export const SMALL_SEGMENTS = { segmentSizeBytes: 4096, keepSegments: 1000, maxSegments: 10_000 };

/** The entity of the write with that number. It shows in the log as it is. */
export const entityOf = (number) => `entity-${String(number).padStart(4, "0")}-${"x".repeat(300)}`;

/** Likes the entities from `from` up to `to`, each in a record of its own. */
export async function like(db, from, to) {
  for (let number = from; number < to; number++) await db.record({ entity: entityOf(number), signal: "like" });
}

export const upTo = (count) => Array.from({ length: count }, (_, number) => number);

/** Opens a directory, and gives the number of each liked entity, once for each like. */
export async function likedIn(directory) {
  await using db = await open(directory, SMALL_SEGMENTS);
  const { results } = await db.top({ by: "like.count.all", limit: 1000 });
  const numbers = results.flatMap(({ entity, value }) => Array(value).fill(Number(entity.split("-")[1])));
  return numbers.sort((left, right) => left - right);
}

export const segmentsOf = (directory) =>
  readdirSync(join(directory, "wal"))
    .filter((name) => name.endsWith(".wal"))
    .sort()
    .map((name) => join(directory, "wal", name));

export function editFile(path, edit) {
  const bytes = readFileSync(path);
  writeFileSync(path, edit(bytes) ?? bytes);
}

export function flipByte(path, position) {
  editFile(path, (bytes) => {
    bytes[position] ^= 0x10;
  });
}

/** Damages the record of one write, and gives its segment. */
export function damageWrite(directory, number) {
  const path = segmentsOf(directory).find((each) => readFileSync(each).includes(entityOf(number)));
  flipByte(path, readFileSync(path).indexOf(entityOf(number)));
  return path;
}

/** The bytes of the log and the store in a directory, by name. */
export function filesIn(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => /^(wal\/|store\.db$)/.test(name));
  const files = names.filter((name) => statSync(join(directory, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(directory, name), "base64")]));
}
