// The journal as `ebbdb/wal` offers it: records of plain bytes, with the log's own records left out.

import { utf8 } from "../base/bytes.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { type EbbdbError, invalid, show } from "../base/errors.ts";
import { formatTime } from "../base/time.ts";
import { checkName } from "../input/checks.ts";
import type { Journal as FileLog } from "./journal.ts";
import type { JournalFollower } from "./journal-follower.ts";
import { type Durability, type LogRecord, MAX_BODY_BYTES, RecordType, type RecoveryReport } from "./log.ts";

const READ_BYTES = 256 * 1024;
const POLL_MS = 25;
const LEVELS: readonly unknown[] = ["immediate", "batched", "eventual"];

/** A record that is durable. */
export interface JournalRecord {
  /** Grows with each record. The journal's own records take numbers too, so there are gaps. */
  seqno: number;
  /** When it was appended, in RFC 3339. It never goes back, even if the system's clock does. */
  time: string;
  data: Uint8Array;
}

/** How to append. */
export interface AppendOptions {
  /** `immediate` and `batched` (the default) resolve after the sync; `eventual` resolves at once. */
  durability?: Durability["level"] | undefined;
}

/** What to read. */
export interface ReadOptions {
  /** The first seqno to give. Default: the oldest that is kept. */
  from?: number | undefined;
  /** At the end, waits for more records instead of stopping. */
  follow?: boolean | undefined;
  /** Ends the reading, with no error. */
  signal?: AbortSignal | undefined;
}

/** A journal that is open for reading. */
export interface JournalReader {
  /** Gives durable records in order. Throws `expired` if the next one has been removed, and `corrupt` on damage. */
  read(options?: ReadOptions): AsyncGenerator<JournalRecord, void>;
}

/** A journal that is open for writing. */
export interface Journal extends JournalReader, AsyncDisposable {
  /** What recovery found, and what it cut. */
  readonly recovery: RecoveryReport;
  /** Why appends are refused at present. It clears by itself once the disk works again. */
  readonly failure: EbbdbError | undefined;
  /** Appends up to 32 MiB, text as UTF-8, as one atomic record, and gives its seqno. */
  append(data: Uint8Array | string, options?: AppendOptions): Promise<number>;
  /** Makes everything appended so far durable. */
  flush(): Promise<void>;
  /** Says that the records up to `seqno` are no longer needed. Whole segments go once every cursor has passed them too. */
  release(seqno: number): Promise<void>;
  /** The last record that a named reader is done with; undefined if there is no such cursor. */
  cursor(name: string): number | undefined;
  /** Durably notes that a named reader is done with the records up to `seqno`, and keeps the later ones for it. */
  saveCursor(name: string, seqno: number): Promise<void>;
  /** Forgets a cursor, so that it holds no records. */
  removeCursor(name: string): Promise<void>;
  /** Flushes, ends all reading, and frees the directory for another writer. */
  close(): Promise<void>;
}

interface Source {
  oldestSeqno(): number | Promise<number>;
  /** Undefined once there will never be more. */
  next(fromSeqno: number): Promise<LogRecord[] | undefined>;
  /** Resolves when record `seqno` may be there, or the signal has aborted. */
  wait(seqno: number, signal: AbortSignal | undefined): Promise<void>;
}

function checkSeqno(field: string, value: unknown, least: number): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= least) return value;
  throw invalid(field, `expected a whole number from ${least}, got ${show(value)}`);
}

async function* readFrom(
  source: Source,
  { from, follow, signal }: ReadOptions = {},
): AsyncGenerator<JournalRecord, void> {
  let seqno = from === undefined ? await source.oldestSeqno() : checkSeqno("from", from, 1);
  while (!signal?.aborted) {
    const records = await source.next(seqno);
    if (records === undefined || (records.length === 0 && !follow)) return;
    if (records.length === 0) await source.wait(seqno, signal);
    for (const { type, stamp, body } of records) {
      if (signal?.aborted) return;
      if (type === RecordType.opaque) yield { seqno, time: formatTime(stamp.physicalMs), data: body };
      seqno++;
    }
  }
}

/** The public face of a follower. */
export function readerOn(follower: JournalFollower, clock: Clock): JournalReader {
  const source: Source = {
    oldestSeqno: () => follower.refresh().then(() => follower.firstSeqno),
    next: (seqno) => follower.read(seqno, READ_BYTES),
    wait: () => sleep(clock, POLL_MS),
  };
  return { read: (options) => readFrom(source, options) };
}

/** The public face of an open log. `unlock` is called once it has closed. */
export function journalOn(log: FileLog, unlock: () => void): Journal {
  const sleepers = new Set<() => void>();
  let closed = false;
  const wakeAll = (): void => {
    for (const wake of sleepers) wake();
  };
  log.listen(wakeAll);

  const source = (following: boolean): Source => ({
    oldestSeqno: () => log.firstSeqno,
    // Closing ends a follower quietly. Any other reader must learn that it has not seen everything.
    next: async (seqno) => (closed && following ? undefined : log.read(seqno, READ_BYTES)),
    wait: (seqno, signal) =>
      new Promise((resolve) => {
        const wake = (): void => {
          sleepers.delete(wake);
          signal?.removeEventListener("abort", wake);
          resolve();
        };
        sleepers.add(wake);
        signal?.addEventListener("abort", wake);
        if (closed || signal?.aborted || log.lastSeqno >= seqno) wake();
      }),
  });
  const close = (): Promise<void> => {
    closed = true;
    wakeAll();
    return log.close().finally(unlock);
  };

  return {
    get recovery() {
      return log.stats().recovery;
    },
    get failure() {
      return log.failure;
    },
    async append(data, { durability: level = "batched" } = {}) {
      if (!LEVELS.includes(level)) {
        throw invalid("durability", `expected "immediate", "batched" or "eventual", got ${show(level)}`);
      }
      if (typeof data !== "string" && !(data instanceof Uint8Array)) {
        throw invalid("data", `expected a Uint8Array or a string, got ${show(data)}`);
      }
      if (typeof data === "string" && !data.isWellFormed()) {
        throw invalid("data", "holds a lone surrogate; send well-formed Unicode");
      }
      // A copy, as the caller may reuse its buffer before the flush.
      const body = typeof data === "string" ? utf8(data) : new Uint8Array(data);
      if (body.length > MAX_BODY_BYTES) {
        throw invalid("data", `${body.length} bytes are more than a record's ${MAX_BODY_BYTES}; split it`, "too_large");
      }
      const { seqno, durable } = log.append({ type: RecordType.opaque, body, durability: { level } });
      return level === "eventual" ? (seqno as number) : (await durable).seqno;
    },
    flush: () => log.flush(),
    read: (options) => readFrom(source(options?.follow === true), options),
    release: async (seqno) => log.release(checkSeqno("seqno", seqno, 0)),
    cursor: (name) => log.cursors.get(checkName("name", name)),
    saveCursor: async (name, seqno) => log.saveCursor(checkName("name", name), checkSeqno("seqno", seqno, 0)),
    removeCursor: async (name) => log.saveCursor(checkName("name", name), undefined),
    close,
    [Symbol.asyncDispose]: close,
  };
}
