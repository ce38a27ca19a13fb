import type { Core } from "../../wasm/core.ts";
import type { Saved } from "../engine/checkpoint-record.ts";
import type { EngineContext, Projection } from "../engine/projection.ts";
import type { LogRecord, RecordType } from "../log/log.ts";
import { SavedPosition } from "../store/saved-position.ts";
import { Batch, type QueuedRecord, voteHashWrites } from "./batch.ts";
import { Indexer, JOB } from "./indexer.ts";
import { type Commit, META, TABLE } from "./layout.ts";
import { CLAIM_RECORD_TYPES, decodeClaims } from "./records.ts";
import type { Tables } from "./tables.ts";

const STEP_CLAIMS = 128;
const STEP_VOTE_HASHES = 512;
const STEP_JOB_ROWS = 64;
/** A read, a checkpoint or a restart may have to index this many first, so writers wait past it. */
const MAX_QUEUED_CLAIMS = 8192;
const MAX_QUEUED_BYTES = 32 * 1024 * 1024;

interface Reader {
  seqno: number;
  run(): void;
}

/** Called after each commit with the keys of the topics whose ballots changed, or "all". */
export type BallotListener = (topics: ReadonlySet<string> | "all") => void;

/**
 * Indexes claims in the background, behind a cursor that commits with their rows.
 * A large batch takes several commits, and the cursor moves with the last: indexing a claim again changes nothing.
 */
export class IndexQueue implements Projection {
  readonly types: readonly RecordType[] = CLAIM_RECORD_TYPES;
  readonly #context: EngineContext;
  readonly #core: Core;
  readonly #tables: Tables;
  readonly #position: SavedPosition;
  readonly #listener: BallotListener;
  readonly #queue: QueuedRecord[] = [];
  readonly #queuedHashes = new Set<string>();
  readonly #readers = new Set<Reader>();
  #batch: Batch | undefined;
  #queuedBytes = 0;
  #newest: Commit;
  #mayHaveJobs: boolean;

  constructor(context: EngineContext, core: Core, tables: Tables, listener: BallotListener) {
    this.#context = context;
    this.#core = core;
    this.#tables = tables;
    this.#listener = listener;
    this.#position = new SavedPosition(context.store, "claims");
    this.#newest = tables.json<Commit>(TABLE.meta, META.lastClaim) ?? { seqno: 0, commitMs: 0 };
    this.#mayHaveJobs = tables.scan(TABLE.jobs, "", 1).length > 0;
  }

  /** The newest record whose claims are indexed. */
  get newest(): Commit {
    return this.#newest;
  }

  /** How many claims are durable but not indexed yet. */
  get queuedClaims(): number {
    return this.#queuedHashes.size;
  }

  get behind(): boolean {
    const waiting = this.#queuedHashes.size - (this.#batch?.claimsDone ?? 0);
    return waiting > MAX_QUEUED_CLAIMS || this.#queuedBytes > MAX_QUEUED_BYTES;
  }

  /** Whether a claim is durable but not indexed yet. */
  isQueued(hash: string): boolean {
    return this.#queuedHashes.has(hash);
  }

  apply(record: LogRecord): void {
    if (record.seqno <= this.#position.seqno) return;
    const claims = decodeClaims(record);
    const commit = { seqno: record.seqno, commitMs: record.stamp.physicalMs };
    this.#queue.push({ commit, claims, bytes: record.body.length });
    this.#queuedBytes += record.body.length;
    for (const claim of claims) this.#queuedHashes.add(claim.hash);
    this.#context.wake();
  }

  /** The rows go to the store as they are made, so a checkpoint only has to wait for what is queued at its start. */
  *save(): Generator<void, Saved> {
    const seqno = this.#queue.at(-1)?.commit.seqno ?? 0;
    while (this.#position.seqno < seqno) {
      this.#index();
      yield;
    }
    return { writes: [], commit() {} };
  }

  work(): boolean {
    if (this.#queue.length > 0) this.#index();
    if (this.#mayHaveJobs) this.#advanceJob();
    return this.#queue.length > 0 || this.#mayHaveJobs;
  }

  #index(): void {
    this.#batch ??= new Batch(this.#queue, MAX_QUEUED_CLAIMS);
    const batch = this.#batch;
    if (batch.claimsDone < batch.claims.length) this.#indexClaims(batch);
    else this.#indexVoteHashes(batch);
    if (this.#position.seqno < batch.newest.seqno) return;

    this.#batch = undefined;
    this.#newest = batch.newest;
    for (const { claim } of batch.claims) this.#queuedHashes.delete(claim.hash);
    for (const { bytes } of this.#queue.splice(0, batch.records.length)) this.#queuedBytes -= bytes;
    for (const reader of this.#readers) {
      if (reader.seqno > batch.newest.seqno) break;
      this.#readers.delete(reader);
      reader.run();
    }
  }

  #indexClaims(batch: Batch): void {
    const indexer = new Indexer(this.#core, this.#tables);
    const claims = batch.claims.slice(batch.claimsDone, batch.claimsDone + STEP_CLAIMS);
    const writes = this.#tables.readBatch(() => {
      for (const { claim, commit } of claims) indexer.add(claim, commit);
      return indexer.finish(batch.newest);
    });
    if (claims.length === batch.claims.length) {
      this.#position.commit(batch.newest.seqno, [...writes, ...voteHashWrites(indexer.voteHashes)]);
    } else this.#context.store.writeBatch(writes);

    batch.advance(claims.length, indexer.voteHashes);
    this.#mayHaveJobs ||= indexer.addedJob;
    if (indexer.addedJob) this.#context.wake();
    this.#listener(indexer.epochsChanged ? "all" : indexer.topics);
  }

  #indexVoteHashes(batch: Batch): void {
    const end = batch.voteHashesDone + STEP_VOTE_HASHES;
    const cursor = end < batch.voteHashes.length ? this.#position.seqno : batch.newest.seqno;
    this.#position.commit(cursor, voteHashWrites(batch.voteHashes.slice(batch.voteHashesDone, end)));
    batch.voteHashesDone = end;
  }

  #advanceJob(): void {
    const [job] = this.#tables.scan(TABLE.jobs, "", 1);
    this.#mayHaveJobs = job !== undefined;
    if (job === undefined) return;
    const indexer = new Indexer(this.#core, this.#tables);
    const writes = this.#tables.readBatch(() => {
      indexer.advance(job, STEP_JOB_ROWS);
      return indexer.finish();
    });
    this.#context.store.writeBatch(writes);
  }

  /** Whether no job is left that could change the materialized support of the topic with this key, or of any. */
  isSettled(topic?: string): boolean {
    if (!this.#mayHaveJobs) return true;
    const prefixes = topic === undefined ? [""] : [JOB.epoch, JOB.votes + topic];
    return prefixes.every((prefix) => this.#tables.scan(TABLE.jobs, prefix, 1).length === 0);
  }

  /** Resolves once no job is left. */
  async settle(): Promise<void> {
    while (!this.isSettled()) {
      this.#advanceJob();
      await this.#context.clock.yield();
    }
  }

  /** Calls `read` at a moment when every record applied so far is indexed, and no later one is half indexed. */
  async read<Result>(read: () => Result): Promise<Awaited<Result>> {
    const seqno = this.#queue.at(-1)?.commit.seqno;
    if (seqno === undefined) return await read();
    let result: Promise<Result> | undefined;
    const reader: Reader = {
      seqno,
      run() {
        result = (async () => read())();
        // `result` is awaited only a turn later. Until then, a rejection must not count as unhandled.
        result.catch(() => {});
      },
    };
    this.#readers.add(reader);
    try {
      // Index here, not in the background, so that a store failure rejects this read instead of stalling it.
      while (result === undefined) {
        this.#index();
        if (result === undefined) await this.#context.clock.yield();
      }
    } finally {
      this.#readers.delete(reader);
    }
    return await result;
  }
}
