// wal/cursors:  [crc32c of the rest:u32, little-endian][JSON: an array of [name, seqno]]

import { z } from "zod";
import { crc32c } from "../../wasm/hashes.ts";
import { concat, decodeJson, encodeJson, viewOf } from "../base/bytes.ts";
import { isMissing, readRest, withFile, writeWholeFile } from "./files.ts";
import { corruptError, walDirectory } from "./segment.ts";
import type { LogLocation } from "./segment-list.ts";

const FILE_NAME = "cursors";
const CRC_BYTES = 4;
const stored = z.array(z.tuple([z.string(), z.int().min(0)]));

/** The most named cursors that a log keeps. */
export const MAX_CURSORS = 1000;

/** For each named reader, the last record that it is done with. */
export type Cursors = ReadonlyMap<string, number>;

/** Reads a log's cursors. */
export async function loadCursors({ directory, files, core }: LogLocation): Promise<Cursors> {
  const path = `${walDirectory(directory)}/${FILE_NAME}`;
  let bytes: Uint8Array;
  try {
    bytes = await withFile(files, path, "read", (file) => readRest(file, 0));
  } catch (error) {
    if (isMissing(error)) return new Map();
    throw error;
  }
  const json = bytes.subarray(CRC_BYTES);
  const intact = json.length > 0 && viewOf(bytes).getUint32(0, true) === crc32c(core, json);
  const entries = intact ? stored.safeParse(decodeJson(json)).data : undefined;
  if (entries === undefined) throw corruptError(path, 0, "the cursors fail their checksum");
  return new Map(entries);
}

/** Replaces a log's cursors, atomically and durably. */
export function saveCursors({ directory, files, core }: LogLocation, cursors: Cursors): Promise<void> {
  const json = encodeJson([...cursors]);
  const bytes = concat([new Uint8Array(CRC_BYTES), json]);
  viewOf(bytes).setUint32(0, crc32c(core, json), true);
  return writeWholeFile(files, walDirectory(directory), FILE_NAME, bytes);
}
