// The half of recovery that writes. Each step can be cut short by another crash and done again.

import { FRAME_OVERHEAD_BYTES, salvageFrames } from "../../wasm/frames.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { toHex } from "../base/bytes.ts";
import { readFully, TEMPORARY_SUFFIX, withFile, writeFully, writeWholeFile } from "./files.ts";
import type { Inspection, Tail } from "./inspection.ts";
import type { RecoveryReport } from "./log.ts";
import { SALT_BYTES, sameBytes, walDirectory } from "./segment.ts";
import type { LogLocation } from "./segment-list.ts";
import { unstableError } from "./segment-scan.ts";
import { createSegment, sealSegment } from "./segment-writer.ts";

/** Where a database keeps the bytes that recovery and repair take out of use. */
export function quarantineDirectory(directory: string): string {
  return `${directory}/quarantine`;
}

/** That many random bytes. */
export function systemRandom(bytes: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(bytes));
}

/** Starts a log: by default, that of a new database. */
export async function createLog(
  location: LogLocation,
  random: (bytes: number) => Uint8Array,
  start: { databaseId?: string | undefined; firstSeqno: number } = { firstSeqno: 1 },
): Promise<Inspection> {
  await location.files.makeDirectory(walDirectory(location.directory));
  const segment = await createSegment(location, {
    databaseId: start.databaseId ?? toHex(random(16)),
    baseOffset: 0,
    firstSeqno: start.firstSeqno,
    salt: random(SALT_BYTES),
    previousSalt: new Uint8Array(SALT_BYTES),
    stamp: { physicalMs: 0, logical: 0, node: 0 },
  });
  const remainder = { bytes: new Uint8Array(0), records: 0, durableOffset: 0, sealed: false };
  return { segments: [segment], tail: { segment, end: segment.index[0], last: undefined, remainder }, validRecords: 0 };
}

/** Makes every valid record durable, so that it may be served. It takes no more room on the disk. */
export async function settleTail({ directory, files, core }: LogLocation, tail: Tail): Promise<void> {
  const { segment, end, last, remainder } = tail;
  // The last writer may have died between naming this segment, or a cursor's file, and syncing the name.
  await files.syncDirectory(walDirectory(directory));
  if (remainder.bytes.length > 0) {
    const again = await withFile(files, segment.path, "read", (file) =>
      readFully(file, new Uint8Array(remainder.bytes.length), end.offset - segment.baseOffset),
    );
    // A whole record that was misread twice looks torn, but a passing glitch does not change the same bits again.
    if (!sameBytes(again, remainder.bytes)) throw unstableError(segment);
  }
  if (last === undefined) return;
  await withFile(files, segment.path, "write", async (file) => {
    const [position, length] = [last.durableOffset - segment.baseOffset, end.offset - last.durableOffset];
    const unproven = await readFully(file, new Uint8Array(length), position);
    const frames = salvageFrames(core, unproven, { salt: segment.salt, offset: last.durableOffset });
    if (frames.reduce((bytes, { body }) => bytes + FRAME_OVERHEAD_BYTES + body.length, 0) !== length) {
      throw unstableError(segment);
    }
    // After a failed sync, the kernel takes these pages for clean though they never reached the disk. Only writing
    // them again makes the next sync cover them.
    await writeFully(file, unproven, position);
    await files.rewrite?.(segment.path, position, position + length);
    await file.sync();
  });
}

/** Moves whatever follows the valid records to quarantine, and finishes an interrupted rotation. */
export async function clearTail(location: LogLocation, found: Inspection, report: RecoveryReport): Promise<void> {
  const { directory, files, core } = location;
  const { segment, end, last, remainder } = found.tail;
  const wal = walDirectory(directory);
  for (const name of await files.list(wal)) if (name.endsWith(TEMPORARY_SUFFIX)) await files.remove(`${wal}/${name}`);

  if (remainder.bytes.length > 0) {
    const quarantine = quarantineDirectory(directory);
    // Named by place and content: cutting the same bytes again makes no second copy, and other bytes replace none.
    const checksum = crc32c(core, remainder.bytes).toString(16).padStart(8, "0");
    const name = `${String(end.offset).padStart(20, "0")}-${checksum}.torn`;
    await files.makeDirectory(quarantine);
    await writeWholeFile(files, quarantine, name, remainder.bytes);
    if (!report.quarantined.includes(`${quarantine}/${name}`)) {
      report.quarantined = [...report.quarantined.slice(-99), `${quarantine}/${name}`];
      report.invalidRecords += 1 + remainder.records;
      report.bytesCut += remainder.bytes.length;
    }
  }
  await withFile(files, segment.path, "write", async (file) => {
    await file.truncate(end.offset - segment.baseOffset);
    // Otherwise a record that was cut could come back after the next crash, behind new ones that happen to fit.
    await file.sync();
  });

  const previous = found.segments.at(-2);
  if (previous !== undefined && last === undefined) await sealSegment(files, previous, segment);
}
