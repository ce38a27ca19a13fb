// A shared log in Deno KV. Every key starts with the database's prefix:
//
//   "head"                                    the newest position
//   "root"                                    the root
//   "log", position, pieces, piece            a message, cut into values
//   "snapshot", name, index, pieces, piece    a chunk of a snapshot, likewise

import { concat } from "../../base/bytes.ts";
import { type Clock, sleep } from "../../base/clock.ts";
import { EbbdbError } from "../../base/errors.ts";
import type { Message, SharedLogDriver, Versioned } from "../../shared-log/driver.ts";

type Key = readonly (string | number)[];

interface Entry {
  key: readonly unknown[];
  value: unknown;
  versionstamp: string | null;
}

interface Atomic {
  check(check: { key: Key; versionstamp: string | null }): Atomic;
  set(key: Key, value: unknown): Atomic;
  delete(key: Key): Atomic;
  commit(): Promise<{ ok: true; versionstamp: string } | { ok: false }>;
}

/** As much of `Deno.Kv` as the driver uses. Its reads are strong unless asked to be otherwise. */
export interface Kv {
  get(key: Key): Promise<Entry>;
  list(selector: { start: Key; end: Key }, options: { limit: number; batchSize: number }): AsyncIterable<Entry>;
  atomic(): Atomic;
  close(): void;
}

/** A message or a chunk, joined from its pieces, and the keys of those pieces. */
interface Joined {
  number: number;
  keys: Key[];
  bytes: Uint8Array;
}

/** A value holds 64 KiB, and an atomic operation 800 KiB with its keys. */
const PIECE_BYTES = 65_536;
const MAX_PIECES = 12;
/** Few enough for one request, and for one atomic operation to delete. */
const MAX_ENTRIES = 256;
const TRIM_BYTES = 4 << 20;
const END = Number.POSITIVE_INFINITY;
/** Calls need a timeout, since Deno's client of a remote KV retries for ever. */
const CALL_TIMEOUT_MS = 10_000;
const LOCK_WAIT_MS = 3000;
const LOCK_POLL_MS = 10;

/** Repeats a call for a while if another process holds a KV file's lock. Such a call has had no effect. */
export async function whenUnlocked<Result>(clock: Clock, call: () => Promise<Result>): Promise<Result> {
  for (const startMs = clock.monotonic(); ; await sleep(clock, Math.random() * LOCK_POLL_MS)) {
    try {
      return await call();
    } catch (error) {
      if (!String(error).includes("database is locked") || clock.monotonic() - startMs > LOCK_WAIT_MS) throw error;
    }
  }
}

function setPieces(atomic: Atomic, key: Key, bytes: Uint8Array): Atomic {
  const pieces = Math.max(1, Math.ceil(bytes.length / PIECE_BYTES));
  for (let piece = 0; piece < pieces; piece++) {
    atomic.set([...key, pieces, piece], bytes.subarray(piece * PIECE_BYTES, (piece + 1) * PIECE_BYTES));
  }
  return atomic;
}

function damaged(key: readonly unknown[]): EbbdbError {
  const fix = "if other data shares this KV, give ebbdb a kvPrefix of its own";
  return new EbbdbError("corrupt", `the KV entry ${JSON.stringify(key.map(String))} is not what ebbdb wrote; ${fix}`);
}

/** Joins the pieces in one page of entries. A message or chunk that the page's end cuts short is left out. */
function joinPieces(entries: readonly Entry[], isFullPage: boolean): Joined[] {
  const joined: Joined[] = [];
  for (let at = 0; at < entries.length; ) {
    const { key } = entries[at] as Entry;
    const [number, count] = key.slice(-3) as [number, number];
    const pieces = entries.slice(at, at + count);
    if (pieces.length < count && isFullPage && at > 0) break;
    const fits = (piece: Entry, index: number): boolean =>
      piece.value instanceof Uint8Array && piece.key.at(-3) === number && piece.key.at(-1) === index;
    if (pieces.length === 0 || pieces.length !== count || !pieces.every(fits)) throw damaged(key);
    const keys = pieces.map((piece) => piece.key as Key);
    joined.push({ number, keys, bytes: concat(pieces.map((piece) => piece.value as Uint8Array)) });
    at += count;
  }
  return joined;
}

/** Keeps a shared log under one prefix of a Deno KV database. */
export class KvDriver implements SharedLogDriver {
  readonly maxMessageBytes: number = MAX_PIECES * PIECE_BYTES;
  readonly maxChunkBytes: number = MAX_PIECES * PIECE_BYTES;
  readonly #kv: Kv;
  readonly #prefix: string;
  readonly #clock: Clock;
  /** The head as this driver last wrote it, which saves a lone writer a round trip. */
  #head: { position: number; versionstamp: string | null } | undefined;
  /** KV limits a page by entries and not by bytes, so each page is sized by the one before. */
  #entryBytes = PIECE_BYTES;

  constructor(kv: Kv, prefix: string, clock: Clock) {
    this.#kv = kv;
    this.#prefix = prefix;
    this.#clock = clock;
  }

  async append(after: number, bytes: Uint8Array): Promise<boolean> {
    const key = [this.#prefix, "head"];
    let head = this.#head;
    if (head?.position !== after) {
      const { value, versionstamp } = await this.#call(() => this.#kv.get(key));
      if (versionstamp !== null && typeof value !== "number") throw damaged(key);
      head = { position: Number(value), versionstamp };
      if (head.position !== after) return false;
    }
    const position = after + 1;
    const atomic = this.#kv.atomic().check({ key, versionstamp: head.versionstamp }).set(key, position);
    setPieces(atomic, [this.#prefix, "log", position], bytes);
    const result = await this.#call(() => atomic.commit());
    this.#head = result.ok ? { position, versionstamp: result.versionstamp } : undefined;
    return result.ok;
  }

  async read(from: number, maxBytes: number): Promise<Message[]> {
    const joined = await this.#page([this.#prefix, "log"], from, END, maxBytes);
    return joined.map(({ number, bytes }) => ({ position: number, bytes }));
  }

  trim(before: number): Promise<void> {
    return this.#deleteBelow([this.#prefix, "log"], before);
  }

  async getRoot(): Promise<Versioned | undefined> {
    const { key, value, versionstamp } = await this.#call(() => this.#kv.get([this.#prefix, "root"]));
    if (versionstamp === null) return undefined;
    if (value instanceof Uint8Array) return { bytes: value, revision: versionstamp };
    throw damaged(key);
  }

  async swapRoot(revision: string | undefined, bytes: Uint8Array): Promise<boolean> {
    const key = [this.#prefix, "root"];
    const atomic = this.#kv
      .atomic()
      .check({ key, versionstamp: revision ?? null })
      .set(key, bytes);
    return (await this.#call(() => atomic.commit())).ok;
  }

  async putChunk(snapshot: string, index: number, bytes: Uint8Array): Promise<void> {
    await this.#commit(setPieces(this.#kv.atomic(), [this.#prefix, "snapshot", snapshot, index], bytes));
  }

  async getChunk(snapshot: string, index: number): Promise<Uint8Array | undefined> {
    return (await this.#page([this.#prefix, "snapshot", snapshot], index, index + 1, this.maxChunkBytes))[0]?.bytes;
  }

  async listSnapshots(): Promise<string[]> {
    const family = [this.#prefix, "snapshot"];
    const names: string[] = [];
    for (;;) {
      // A number sorts after every string, so this skips the rest of one snapshot's chunks.
      const [next] = await this.#list([...family, names.at(-1) ?? "", END], [...family, END], 1);
      if (next === undefined) return names;
      names.push(String(next.key[family.length]));
    }
  }

  deleteSnapshot(snapshot: string): Promise<void> {
    return this.#deleteBelow([this.#prefix, "snapshot", snapshot], END);
  }

  /** Deletes oldest first, and whole messages or chunks only, so that a reader finds no gap. */
  async #deleteBelow(family: Key, before: number): Promise<void> {
    for (;;) {
      const joined = await this.#page(family, 0, before, TRIM_BYTES);
      if (joined.length === 0) return;
      const atomic = this.#kv.atomic();
      for (const key of joined.flatMap(({ keys }) => keys)) atomic.delete(key);
      await this.#commit(atomic);
    }
  }

  /** Commits an operation that has no checks, and so no reason to be turned down. */
  async #commit(atomic: Atomic): Promise<void> {
    if (!(await this.#call(() => atomic.commit())).ok) throw new Error("KV turned a write down");
  }

  async #page(family: Key, from: number, to: number, maxBytes: number): Promise<Joined[]> {
    const limit = Math.min(Math.max(Math.ceil(maxBytes / this.#entryBytes), MAX_PIECES), MAX_ENTRIES);
    const entries = await this.#list([...family, from], [...family, to], limit);
    const joined = joinPieces(entries, entries.length === limit);
    if (entries.length === limit) {
      this.#entryBytes = 1 + joined.reduce((total, { bytes }) => total + bytes.length, 0) / limit;
    }
    return joined;
  }

  /** Lists in a single request, so that the entries are a consistent snapshot. */
  #list(start: Key, end: Key, limit: number): Promise<Entry[]> {
    return this.#call(() => Array.fromAsync(this.#kv.list({ start, end }, { limit, batchSize: limit })));
  }

  #call<Result>(call: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const late = (): void => reject(new Error(`KV did not answer within ${CALL_TIMEOUT_MS} ms`));
      whenUnlocked(this.#clock, call).then(resolve, reject).finally(this.#clock.setTimer(CALL_TIMEOUT_MS, late));
    });
  }
}
