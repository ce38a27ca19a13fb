import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  StorageType,
} from "@nats-io/jetstream";
import { type KV, Kvm } from "@nats-io/kv";
import { type ObjectStore, Objm } from "@nats-io/obj";
import type { NatsConnection } from "@nats-io/transport-node";
import type { Entry, Registry } from "../../cluster/topology.ts";

/** A request to a stream that has lost its leader gets no answer, so it is best given up early and sent again. */
export const REQUEST_TIMEOUT_MS = 2000;
/** Shorter for the topology bucket: its values are small, and heartbeats must resume soon after an election. */
const TOPOLOGY_TIMEOUT_MS = 1000;

/** Whether JetStream refused a write because another had come first. */
export function isConflict(error: unknown): boolean {
  return error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamWrongLastSequence;
}

/** What a cluster keeps in JetStream: a bucket for topology, one for snapshots, and a stream for each shard. */
export class NatsStorage implements Registry {
  readonly connection: NatsConnection;
  readonly client: JetStreamClient;
  readonly manager: JetStreamManager;
  readonly snapshotBucket: string;
  readonly #cluster: string;
  readonly #replicas: number;
  readonly #topology: KV;
  #snapshots: ObjectStore | undefined;

  private constructor(
    connection: NatsConnection,
    manager: JetStreamManager,
    topology: KV,
    cluster: string,
    replicas: number,
  ) {
    this.connection = connection;
    this.client = manager.jetstream();
    this.manager = manager;
    this.snapshotBucket = `${cluster}_snapshots`;
    this.#cluster = cluster;
    this.#replicas = replicas;
    this.#topology = topology;
  }

  /** Makes the topology bucket if there is none. */
  static async open(connection: NatsConnection, cluster: string, replicas: number): Promise<NatsStorage> {
    const options = { timeout: REQUEST_TIMEOUT_MS, checkAPI: false };
    const manager = await jetstreamManager(connection, options);
    // Direct Get stays off: any replica may answer it, however far behind.
    const bucket = { replicas, history: 1, storage: StorageType.File, allow_direct: false };
    const topology = await new Kvm(jetstream(connection, { timeout: TOPOLOGY_TIMEOUT_MS })).create(
      `${cluster}_topology`,
      bucket,
    );
    return new NatsStorage(connection, manager, topology, cluster, replicas);
  }

  streamOf(shard: number): { name: string; subject: string } {
    return { name: `${this.#cluster}_shard_${shard}`, subject: `${this.#cluster}.log.${shard}` };
  }

  /** Makes the streams and the snapshot bucket of a new cluster. Several nodes may do so at once. */
  async create(shards: number): Promise<void> {
    const { manager } = this;
    const existing = new Set(await Array.fromAsync(manager.streams.names()));
    for (let shard = 0; shard < shards; shard++) {
      const { name, subject } = this.streamOf(shard);
      if (existing.has(name)) continue;
      // At any limit the stream must refuse a write, never drop an old one.
      const keep = { storage: StorageType.File, discard: DiscardPolicy.New, deny_delete: true };
      await manager.streams.add({ name, subjects: [subject], num_replicas: this.#replicas, ...keep });
    }
    await new Objm(this.client).create(this.snapshotBucket, { replicas: this.#replicas, storage: StorageType.File });
  }

  async snapshots(): Promise<ObjectStore> {
    this.#snapshots ??= await new Objm(this.client).open(this.snapshotBucket);
    return this.#snapshots;
  }

  async get(key: string): Promise<Entry | undefined> {
    const entry = await this.#topology.get(key);
    if (entry?.operation !== "PUT") return undefined;
    return { bytes: entry.value, revision: entry.revision, timeMs: entry.created.getTime() };
  }

  put(key: string, bytes: Uint8Array): Promise<number> {
    return this.#topology.put(key, bytes);
  }

  async swap(key: string, revision: number, bytes: Uint8Array): Promise<number | undefined> {
    try {
      return await this.#topology.put(key, bytes, { previousSeq: revision });
    } catch (error) {
      if (isConflict(error)) return undefined;
      throw error;
    }
  }
}
