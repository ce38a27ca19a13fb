import { type Frame, salvageFrames } from "../../wasm/frames.ts";
import { EbbdbError } from "../base/errors.ts";
import { readFully, readRest, withFile } from "../log/files.ts";
import { LAST_RECORD_TYPE, RecordType, type Stamp } from "../log/log.ts";
import {
  decodeHeader,
  HEADER_BYTES,
  headerFields,
  type SegmentHeader,
  sameBytes,
  walDirectory,
} from "../log/segment.ts";
import type { LogLocation } from "../log/segment-list.ts";

/** A file that may hold records, and what it takes to check them. */
export interface Source {
  path: string;
  baseOffset: number;
  salt: Uint8Array;
  /** Undefined if it is damaged. */
  header: SegmentHeader | undefined;
}

/** Valid records with no gap among them. */
export interface Run {
  firstSeqno: number;
  lastSeqno: number;
  lastStamp: Stamp;
  /** How many of them came from writers, and not from the log itself. */
  writes: number;
  sources: Source[];
}

/** All that can still be read of a damaged log. */
export interface Salvage {
  /** Undefined if no header says, and none was asked for. */
  databaseId: string | undefined;
  /** In the order of the log. */
  runs: Run[];
  /** The highest seqno that any record or header shows to have existed. */
  highestSeqno: number;
  /** Files of other databases. */
  foreign: string[];
  /** Whether the records are those of `ebbdb/wal`. */
  alone: boolean;
}

async function readSource({ files, core }: LogLocation, wal: string, name: string): Promise<Source> {
  const path = `${wal}/${name}`;
  const bytes = new Uint8Array(HEADER_BYTES);
  await withFile(files, path, "read", (file) => readFully(file, bytes, 0));
  try {
    // The header, not the name, says where a segment belongs: that puts swapped ones right.
    const header = decodeHeader(core, bytes, path);
    return { path, baseOffset: header.baseOffset, salt: header.salt, header };
  } catch (error) {
    if ((error as EbbdbError).code !== "corrupt") throw error;
    return {
      path,
      baseOffset: Number(/^\d{20}/.exec(name)?.[0] ?? 0),
      salt: headerFields(bytes).salt,
      header: undefined,
    };
  }
}

/** Every valid record in a file, in order. */
export async function framesOf({ files, core }: LogLocation, source: Source): Promise<Frame[]> {
  const bytes = await withFile(files, source.path, "read", (file) => readRest(file, 0));
  return salvageFrames(core, bytes, { salt: source.salt, offset: source.baseOffset });
}

function commonestId(sources: readonly Source[]): string | undefined {
  const ids = sources.flatMap((source) => source.header?.databaseId ?? []);
  const count = (id: string): number => ids.filter((other) => other === id).length;
  return [...new Set(ids)].sort((left, right) => count(right) - count(left))[0];
}

/** Whether a file can hold the record after a run's last. One from another copy of the database cannot. */
function continues(run: Run, source: Source): boolean {
  const last = run.sources.at(-1) as Source;
  return last === source || source.header === undefined || sameBytes(source.header.previousSalt, last.salt);
}

/** Finds every record of one database that is still valid. Without `wantedId`, of the one that has most segments. */
export async function salvageLog(location: LogLocation, wantedId: string | undefined): Promise<Salvage> {
  const wal = walDirectory(location.directory);
  const all: Source[] = [];
  for (const name of (await location.files.list(wal)).sort()) {
    if (name.endsWith(".wal")) all.push(await readSource(location, wal, name));
  }
  const databaseId = wantedId ?? commonestId(all);
  const isOurs = ({ header }: Source): boolean => header === undefined || header.databaseId === databaseId;
  const sources = all.filter(isOurs).sort((left, right) => left.baseOffset - right.baseOffset);
  const foreign = all.filter((source) => !isOurs(source)).map(({ path }) => path);
  const salvage: Salvage = { databaseId, runs: [], highestSeqno: 0, foreign, alone: false };

  for (const [position, source] of sources.entries()) {
    let frames = await framesOf(location, source);
    const successor = sources[position + 1]?.header;
    if (frames.length === 0 && source.header === undefined && successor !== undefined) {
      // The next header has a second copy of the salt.
      source.salt = successor.previousSalt;
      frames = await framesOf(location, source);
    }
    salvage.highestSeqno = Math.max(
      salvage.highestSeqno,
      (source.header?.firstSeqno ?? 1) - 1,
      frames.at(-1)?.seqno ?? 0,
    );
    for (const { seqno, stamp, type } of frames) {
      if (type > LAST_RECORD_TYPE) {
        throw new EbbdbError("unsupported_format", `a newer release wrote ${source.path}; upgrade ebbdb to repair it`);
      }
      let run = salvage.runs.at(-1);
      // A stray copy of a segment repeats its records.
      if (run !== undefined && seqno <= run.lastSeqno && sameBytes((run.sources.at(-1) as Source).salt, source.salt))
        continue;
      if (run === undefined || seqno !== run.lastSeqno + 1 || !continues(run, source)) {
        run = { firstSeqno: seqno, lastSeqno: seqno, lastStamp: stamp, writes: 0, sources: [] };
        salvage.runs.push(run);
      }
      if (run.sources.at(-1) !== source) run.sources.push(source);
      run.lastSeqno = seqno;
      run.lastStamp = stamp;
      if (type !== RecordType.commitBoundary && type !== RecordType.term) run.writes++;
      if (type === RecordType.opaque) salvage.alone = true;
    }
  }
  return salvage;
}
