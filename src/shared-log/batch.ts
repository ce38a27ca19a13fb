// Numbers are little-endian. A message holds one chunk of a batch; most batches have only one.
//
//   message  [version:u8][chunk:u32][chunks:u32][BLAKE3 of the whole batch:32][part of the batch]
//   batch    [BLAKE3 of the batch before:32][writer:8][first seqno:u64][record]...
//   record   [body bytes:u32][physicalMs:u64][logical:u32][node:u32][type:u8][body]

import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { concat, fromHex, toHex, viewOf } from "../base/bytes.ts";
import { EbbdbError } from "../base/errors.ts";
import { LAST_RECORD_TYPE, type LogRecord, MAX_BODY_BYTES, type RecordType } from "../log/log.ts";
import type { Message } from "./driver.ts";

/** The version of messages, of the root and of snapshots. */
const SHARED_FORMAT_VERSION = 1;

const MESSAGE = { chunk: 1, chunks: 5, hash: 9, bytes: 41 };
const BATCH = { writer: 32, seqno: 40, bytes: 48 };
const RECORD = { physicalMs: 4, logical: 12, node: 16, type: 20, bytes: 21 };
const MAX_BATCH_BYTES = BATCH.bytes + RECORD.bytes + MAX_BODY_BYTES;

/** The size of a record's header. */
export const RECORD_OVERHEAD_BYTES: number = RECORD.bytes;
/** The size of the headers of a batch that fits in one message. */
export const BATCH_OVERHEAD_BYTES: number = MESSAGE.bytes + BATCH.bytes;

/** A boundary between two batches, with all that a reader needs to resume there. */
export interface Mark {
  /** The position of the next message. */
  position: number;
  /** The seqno of the next record. */
  seqno: number;
  /** The hash of the previous batch, in hex. */
  previous: string;
  /** The total size of all earlier batches. */
  bytes: number;
}

/** A complete batch, and the marks before and after it. */
export interface Batch {
  records: LogRecord[];
  start: Mark;
  end: Mark;
}

/** Where a database's log begins. The first batch names the database in place of a hash. */
export function firstMark(databaseId: string): Mark {
  return { position: 1, seqno: 1, previous: databaseId.padEnd(64, "0"), bytes: 0 };
}

/** The error for messages that do not form one hash chain. */
export function brokenChain(problem: string): EbbdbError {
  return new EbbdbError("corrupt", `the shared log is damaged: ${problem}; restore the service that stores it`);
}

/** The error for data that a later release wrote. */
export function newerFormat(what: string): EbbdbError {
  return new EbbdbError(
    "unsupported_format",
    `the shared log holds ${what}, which this release cannot read; upgrade ebbdb`,
  );
}

/** Makes the batch that follows `start`, as messages of at most `maxMessageBytes`. */
export function sealBatch(
  core: Core,
  { start, records }: Omit<Batch, "end">,
  writer: Uint8Array,
  maxMessageBytes: number,
): { batch: Batch; messages: Uint8Array[] } {
  const size = records.reduce((total, { body }) => total + RECORD.bytes + body.length, BATCH.bytes);
  // With room for a header in front, a batch of one chunk is its own message.
  const whole = new Uint8Array(MESSAGE.bytes + size);
  const bytes = whole.subarray(MESSAGE.bytes);
  const view = viewOf(bytes);
  bytes.set(fromHex(start.previous));
  bytes.set(writer, BATCH.writer);
  view.setBigUint64(BATCH.seqno, BigInt(start.seqno), true);
  let at = BATCH.bytes;
  for (const { stamp, type, body } of records) {
    view.setUint32(at, body.length, true);
    view.setBigUint64(at + RECORD.physicalMs, BigInt(stamp.physicalMs), true);
    view.setUint32(at + RECORD.logical, stamp.logical, true);
    view.setUint32(at + RECORD.node, stamp.node, true);
    view.setUint8(at + RECORD.type, type);
    bytes.set(body, at + RECORD.bytes);
    at += RECORD.bytes + body.length;
  }
  const hash = blake3(core, bytes);
  const room = maxMessageBytes - MESSAGE.bytes;
  const chunks = Math.ceil(size / room);
  const messages = Array.from({ length: chunks }, (_, chunk) => {
    const message = chunks === 1 ? whole : whole.slice(chunk * room, MESSAGE.bytes + (chunk + 1) * room);
    message[0] = SHARED_FORMAT_VERSION;
    viewOf(message).setUint32(MESSAGE.chunk, chunk, true);
    viewOf(message).setUint32(MESSAGE.chunks, chunks, true);
    message.set(hash, MESSAGE.hash);
    return message;
  });
  const [position, seqno] = [start.position + chunks, start.seqno + records.length];
  const end = { position, seqno, previous: toHex(hash), bytes: start.bytes + size };
  return { batch: { records, start, end }, messages };
}

function readRecords(bytes: Uint8Array, firstSeqno: number): LogRecord[] {
  const view = viewOf(bytes);
  const records: LogRecord[] = [];
  for (let at = BATCH.bytes; at < bytes.length; ) {
    const bodyAt = at + RECORD.bytes;
    const end = bodyAt > bytes.length ? bodyAt : bodyAt + view.getUint32(at, true);
    if (end > bytes.length) throw brokenChain(`record ${firstSeqno + records.length} runs past its batch`);
    const type = view.getUint8(at + RECORD.type) as RecordType;
    if (type < 1 || type > LAST_RECORD_TYPE) throw newerFormat(`a record of type ${type}`);
    const stamp = {
      physicalMs: Number(view.getBigUint64(at + RECORD.physicalMs, true)),
      logical: view.getUint32(at + RECORD.logical, true),
      node: view.getUint32(at + RECORD.node, true),
    };
    records.push({ seqno: firstSeqno + records.length, stamp, type, body: bytes.subarray(bodyAt, end) });
    at = end;
  }
  return records;
}

/** Puts messages together into batches, and throws `corrupt` unless each batch follows from the one before. */
export class ChainReader {
  readonly #core: Core;
  #mark: Mark;
  #partial: { start: Mark; hash: string; parts: Uint8Array[]; bytes: number } | undefined;

  constructor(core: Core, from: Mark) {
    this.#core = core;
    this.#mark = from;
  }

  /** Where the next batch would start. Writing there cancels any batch whose last chunk has not arrived. */
  get mark(): Mark {
    return this.#mark;
  }

  /** The hash of the incomplete batch at the end of the log, if there is one. */
  get partialHash(): string | undefined {
    return this.#partial?.hash;
  }

  /** Moves past a batch that the caller wrote itself. */
  skip({ end }: Batch): void {
    this.#mark = end;
    this.#partial = undefined;
  }

  /** Takes the next message, and gives the batch that it completes, if any. */
  take({ position, bytes }: Message): Batch | undefined {
    if (position !== this.#mark.position) throw brokenChain(`message ${this.#mark.position} is missing`);
    if ((bytes[0] ?? 0) > SHARED_FORMAT_VERSION) throw newerFormat(`a message of format version ${bytes[0]}`);
    if (bytes.length < MESSAGE.bytes || bytes[0] === 0) throw brokenChain(`message ${position} has no header`);
    const view = viewOf(bytes);
    const [chunk, chunks] = [view.getUint32(MESSAGE.chunk, true), view.getUint32(MESSAGE.chunks, true)];
    const hash = toHex(bytes.subarray(MESSAGE.hash, MESSAGE.bytes));
    const partial = chunk === 0 ? { start: this.#mark, hash, parts: [], bytes: 0 } : this.#partial;
    if (
      partial?.hash !== hash ||
      partial.parts.length !== chunk ||
      chunk >= chunks ||
      partial.bytes > MAX_BATCH_BYTES
    ) {
      throw brokenChain(`message ${position} is a chunk out of its place`);
    }
    const part = bytes.subarray(MESSAGE.bytes);
    partial.parts.push(part);
    partial.bytes += part.length;
    if (chunk + 1 < chunks) {
      this.#partial = partial;
      this.#mark = { ...this.#mark, position: position + 1 };
      return undefined;
    }
    const batch = this.#open(chunks === 1 ? part : concat(partial.parts), hash, partial.start, position);
    this.skip(batch);
    return batch;
  }

  #open(bytes: Uint8Array, hash: string, start: Mark, position: number): Batch {
    if (bytes.length < BATCH.bytes || toHex(blake3(this.#core, bytes)) !== hash) {
      throw brokenChain(`the batch that ends at message ${position} fails its hash`);
    }
    const seqno = Number(viewOf(bytes).getBigUint64(BATCH.seqno, true));
    if (toHex(bytes.subarray(0, BATCH.writer)) !== start.previous || seqno !== start.seqno) {
      throw brokenChain(`the batch that ends at message ${position} does not follow the one before it`);
    }
    const records = readRecords(bytes, seqno);
    const end = {
      position: position + 1,
      seqno: seqno + records.length,
      previous: hash,
      bytes: start.bytes + bytes.length,
    };
    return { records, start, end };
  }
}
