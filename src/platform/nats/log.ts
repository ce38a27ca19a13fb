import { AckPolicy, DeliverPolicy, JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { brokenChain } from "../../shared-log/batch.ts";
import type { Message, SharedLogDriver, Versioned } from "../../shared-log/driver.ts";
import { isConflict, type NatsStorage, REQUEST_TIMEOUT_MS } from "./storage.ts";

/** Room for a message's headers. */
const HEADER_BYTES = 512;
const LARGEST_MESSAGE_BYTES = 1 << 20;
/** Messages are fetched singly, this many in parallel. A consumer can hang, so only a long backlog uses one. */
const SINGLE_READS = 64;
const CONSUMER_FROM = 1024;
const CONSUMER_READS = 4096;
const CONSUMER_BACKOFF_MS = 10_000;

/** Needed because the NATS client waits for ever on a consumer that died with its server. */
function withTimeout<Result>(work: Promise<Result>, timeoutMs: number): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("timeout")), timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** One shard's stream, its root in the topology bucket, and its snapshots in the Object Store. */
export class NatsLogDriver implements SharedLogDriver {
  readonly maxMessageBytes: number;
  readonly maxChunkBytes: number;
  readonly #storage: NatsStorage;
  readonly #shard: number;
  readonly #stream: string;
  readonly #subject: string;
  #noConsumerUntilMs = 0;

  constructor(storage: NatsStorage, shard: number) {
    const { name, subject } = storage.streamOf(shard);
    const payloadBytes = Math.min(storage.connection.info?.max_payload ?? LARGEST_MESSAGE_BYTES, LARGEST_MESSAGE_BYTES);
    this.maxMessageBytes = payloadBytes - HEADER_BYTES;
    this.maxChunkBytes = this.maxMessageBytes;
    this.#storage = storage;
    this.#shard = shard;
    this.#stream = name;
    this.#subject = subject;
  }

  async append(after: number, bytes: Uint8Array): Promise<boolean> {
    // Older servers take an expected sequence of 0 for no condition, except for a subject's.
    const expect = after === 0 ? { lastSubjectSequence: 0 } : { lastSequence: after };
    try {
      const { seq } = await this.#storage.client.publish(this.#subject, bytes, { expect, timeout: REQUEST_TIMEOUT_MS });
      if (seq === after + 1) return true;
      throw brokenChain(`${this.#stream} stored message ${after + 1} as ${seq}`);
    } catch (error) {
      if (isConflict(error)) return false;
      throw this.#explain(error);
    }
  }

  async read(from: number, maxBytes: number): Promise<Message[]> {
    const { state, cluster } = await this.#storage.manager.streams.info(this.#stream).catch((error: unknown) => {
      throw this.#explain(error);
    });
    if (cluster?.name && !cluster.leader) throw new Error(`${this.#stream} has no leader`);
    const first = Math.max(from, state.first_seq);
    if (first > state.last_seq || state.messages === 0) return [];
    const count = Math.min(state.last_seq - first + 1, Math.ceil(maxBytes / (state.bytes / state.messages)));
    const isLong = count > SINGLE_READS && state.last_seq - first >= CONSUMER_FROM;
    if (isLong && performance.now() >= this.#noConsumerUntilMs) {
      // A consumer is only a short cut. If the stream itself is failing, the single reads below say so.
      const messages = await this.#consume(first, Math.min(count, CONSUMER_READS), 4 * maxBytes).catch(() => []);
      if (messages.length > 0) return messages;
      this.#noConsumerUntilMs = performance.now() + CONSUMER_BACKOFF_MS;
    }
    const asked = Array.from({ length: Math.min(count, SINGLE_READS) }, async (_, index) => {
      const stored = await this.#storage.manager.streams.getMessage(this.#stream, { seq: first + index });
      return stored ? [{ position: stored.seq, bytes: stored.data }] : [];
    });
    const messages = (await Promise.all(asked)).flat();
    if (messages.length === 0) throw new Error(`${this.#stream} does not give message ${first}`);
    return messages;
  }

  async trim(before: number): Promise<void> {
    await this.#storage.manager.streams.purge(this.#stream, { seq: before });
  }

  async getRoot(): Promise<Versioned | undefined> {
    const entry = await this.#storage.get(`root.${this.#shard}`);
    return entry && { bytes: entry.bytes, revision: String(entry.revision) };
  }

  async swapRoot(revision: string | undefined, bytes: Uint8Array): Promise<boolean> {
    return (await this.#storage.swap(`root.${this.#shard}`, Number(revision ?? 0), bytes)) !== undefined;
  }

  /** Each chunk is an object of one message. */
  async putChunk(snapshot: string, index: number, bytes: Uint8Array): Promise<void> {
    const object = { name: `${this.#shard}/${snapshot}/${index}`, options: { max_chunk_size: this.maxChunkBytes } };
    await (await this.#storage.snapshots()).putBlob(object, bytes);
  }

  /** Avoids the Object Store's `get`: its consumer may be placed on the very server whose loss moved the shard. */
  async getChunk(snapshot: string, index: number): Promise<Uint8Array | undefined> {
    const { manager, snapshotBucket } = this.#storage;
    const info = await (await this.#storage.snapshots()).info(`${this.#shard}/${snapshot}/${index}`);
    if (info === null || info.deleted) return undefined;
    const where = { last_by_subj: `$O.${snapshotBucket}.C.${info.nuid}` };
    return (await manager.streams.getMessage(`OBJ_${snapshotBucket}`, where))?.data;
  }

  async listSnapshots(): Promise<string[]> {
    return [...new Set((await this.#objects()).map(({ name }) => name.split("/")[1] as string))];
  }

  async deleteSnapshot(snapshot: string): Promise<void> {
    const objects = await this.#storage.snapshots();
    for (const { name, subject } of await this.#objects()) {
      if (!name.startsWith(`${this.#shard}/${snapshot}/`)) continue;
      await objects.delete(name);
      // Deleting leaves a marker, and markers would pile up for ever.
      await this.#storage.manager.streams.purge(`OBJ_${this.#storage.snapshotBucket}`, { filter: subject });
    }
  }

  /** This shard's objects, from the subjects of their descriptions: unlike `list`, that needs no consumer. */
  async #objects(): Promise<{ name: string; subject: string }[]> {
    const { manager, snapshotBucket } = this.#storage;
    const prefix = `$O.${snapshotBucket}.M.`;
    const { state } = await manager.streams.info(`OBJ_${snapshotBucket}`, { subjects_filter: `${prefix}>` });
    return Object.keys(state.subjects ?? {})
      .map((subject) => ({ subject, name: Buffer.from(subject.slice(prefix.length), "base64url").toString() }))
      .filter(({ name }) => name.startsWith(`${this.#shard}/`));
  }

  /** The messages from `first` on, for as long as they have no gap. The consumer's replica may be behind. */
  async #consume(first: number, count: number, maxBytes: number): Promise<Message[]> {
    const { client, manager } = this.#storage;
    const info = await manager.consumers.add(this.#stream, {
      ...{ deliver_policy: DeliverPolicy.StartSequence, opt_start_seq: first, ack_policy: AckPolicy.None },
      ...{ num_replicas: 1, mem_storage: true, inactive_threshold: nanos(CONSUMER_BACKOFF_MS) },
    });
    const messages: Message[] = [];
    const limits = { max_messages: count, expires: REQUEST_TIMEOUT_MS };
    const fetched = await client.consumers.getConsumerFromInfo(info).fetch(limits);
    const collect = async (): Promise<void> => {
      let bytes = 0;
      for await (const { seq, data } of fetched) {
        if (seq !== first + messages.length) return;
        messages.push({ position: seq, bytes: data });
        bytes += data.length;
        if (messages.length === count || bytes >= maxBytes) return;
      }
    };
    try {
      await withTimeout(collect(), 2 * REQUEST_TIMEOUT_MS);
      return messages;
    } finally {
      fetched.stop();
      // If this fails, NATS removes the consumer after `inactive_threshold`.
      manager.consumers.delete(this.#stream, info.name).catch(() => undefined);
    }
  }

  #explain(error: unknown): unknown {
    if (error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound) {
      return new Error(`the stream ${this.#stream} is missing`);
    }
    // The client throws JetStreamNotEnabled whenever no server responds, as during an election.
    return (error as Error).name === "JetStreamNotEnabled" ? new Error(`${this.#stream} has no leader`) : error;
  }
}
