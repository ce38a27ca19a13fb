import { z } from "zod";
import type { Core } from "../../wasm/core.ts";
import { blake3 } from "../../wasm/hashes.ts";
import { decodeJson, encodeJson, toHex, utf8 } from "../base/bytes.ts";
import { EbbdbError, invalid } from "../base/errors.ts";
import { formatTime } from "../base/time.ts";
import type { EngineContext } from "../engine/projection.ts";
import { decodeBody } from "../engine/record-body.ts";
import { compareText } from "../input/checks.ts";
import type { WriteResult } from "../input/fields.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import { SCOPES } from "../operations/route.ts";
import { SavedPosition } from "../store/saved-position.ts";
import type { StoreWrite } from "../store/store.ts";
import { equalInConstantTime, idOfKey } from "./key-text.ts";
import type { KeyInfo, keyDefinition } from "./types.ts";

const NAMESPACE = "access";
/** Live and revoked together. The key revoked longest ago makes room for a new one. */
const MAX_KEYS = 1000;

interface StoredKey {
  hash: string;
  info: KeyInfo;
}

type Creation = { op: "create"; hash: string } & Omit<KeyInfo, "created" | "revoked">;
type AccessRecord = Creation | { op: "revoke"; id: string };

const text = z.string();
const recordShape = z.discriminatedUnion("op", [
  z.object({ op: z.literal("create"), id: text, hash: text, name: text, scopes: z.array(text) }),
  z.object({ op: z.literal("revoke"), id: text }),
]);

/** API keys on one engine. All of them are in memory, so checking one reads no disk. */
export class KeyStore {
  readonly #context: EngineContext;
  readonly #core: Core;
  readonly #position: SavedPosition;
  readonly #keys = new Map<string, StoredKey>();

  constructor(context: EngineContext, core: Core) {
    this.#context = context;
    this.#core = core;
    this.#position = new SavedPosition(context.store, NAMESPACE);
    for (const row of context.store.scanPrefix(NAMESPACE, new Uint8Array(), { limit: MAX_KEYS })) {
      const stored = decodeJson<StoredKey>(row.value);
      this.#keys.set(stored.info.id, stored);
    }
    context.register({ types: [RecordType.accessKey], apply: (record) => this.#apply(record) });
  }

  /** Stores the hash of `key`, which comes from `generateKey`. Storing the same key again changes nothing. */
  async add(key: string, definition: z.output<typeof keyDefinition>): Promise<KeyInfo & WriteResult> {
    const { name, scopes: given, requestsPerSecond } = definition;
    const id = idOfKey(key);
    if (id === undefined) throw invalid("key", "is not the text of a key");
    const scopes = SCOPES.filter((scope) => given.includes(scope));
    const created = await this.#write({ op: "create", id, hash: this.#hash(key), name, scopes, requestsPerSecond });
    if (created !== undefined) return created;
    throw new EbbdbError("conflict", `there are already ${MAX_KEYS} live keys; revoke one first`);
  }

  async revoke({ id }: { id: string }): Promise<KeyInfo & WriteResult> {
    const revoked = this.#keys.has(id) ? await this.#write({ op: "revoke", id }) : undefined;
    if (revoked !== undefined) return revoked;
    // The value is left out of the message, since it may be a whole key that was pasted by mistake.
    throw invalid("id", "no key has this ID; list the keys to find it", "not_found");
  }

  async list(): Promise<KeyInfo[]> {
    const keys = Array.from(this.#keys.values(), ({ info }) => copy(info));
    return keys.sort((left, right) => compareText(left.created + left.id, right.created + right.id));
  }

  /** The live key that this text is, if it is one. */
  async verify(key: string): Promise<KeyInfo | undefined> {
    const stored = this.#keys.get(idOfKey(key) ?? "");
    if (stored === undefined || !equalInConstantTime(this.#hash(key), stored.hash)) return undefined;
    return stored.info.revoked === null ? copy(stored.info) : undefined;
  }

  /** Whether a key was ever stored. Revoking every key does not make it false again. */
  async required(): Promise<boolean> {
    return this.#keys.size > 0;
  }

  // A key holds 256 random bits, so a slow password hash would add nothing.
  #hash(key: string): string {
    return toHex(blake3(this.#core, utf8(key)));
  }

  async #write(record: AccessRecord): Promise<(KeyInfo & WriteResult) | undefined> {
    const body = encodeJson(record);
    const written = await this.#context.write<KeyInfo | undefined>(RecordType.accessKey, body, { level: "immediate" });
    return written.result && { ...copy(written.result), position: written.position };
  }

  #apply(record: LogRecord): KeyInfo | undefined {
    if (record.seqno <= this.#position.seqno) return undefined;
    const change = decodeBody<AccessRecord>(recordShape, record.body);
    const time = formatTime(record.stamp.physicalMs);
    const known = this.#keys.get(change.id);
    if (change.op === "revoke") {
      if (known === undefined || known.info.revoked !== null) return known?.info;
      return this.#save(record.seqno, { hash: known.hash, info: { ...known.info, revoked: time } });
    }
    if (known !== undefined) return known.info;
    const dropped = this.#keys.size < MAX_KEYS ? undefined : this.#longestRevoked();
    if (this.#keys.size >= MAX_KEYS && dropped === undefined) return undefined;
    const { id, name, scopes, requestsPerSecond, hash } = change;
    const info = { id, name, scopes, requestsPerSecond, created: time, revoked: null };
    return this.#save(record.seqno, { hash, info }, dropped);
  }

  #longestRevoked(): string | undefined {
    const revoked = Array.from(this.#keys.values(), ({ info }) => info).filter((info) => info.revoked !== null);
    return revoked.sort((left, right) => compareText(left.revoked + left.id, right.revoked + right.id))[0]?.id;
  }

  #save(seqno: number, stored: StoredKey, droppedId?: string): KeyInfo {
    const key = utf8(stored.info.id);
    const writes: StoreWrite[] = [{ op: "put", namespace: NAMESPACE, key, value: encodeJson(stored) }];
    if (droppedId !== undefined) writes.push({ op: "delete", namespace: NAMESPACE, key: utf8(droppedId) });
    this.#position.commit(seqno, writes);
    this.#keys.set(stored.info.id, stored);
    if (droppedId !== undefined) this.#keys.delete(droppedId);
    return stored.info;
  }
}

function copy(info: KeyInfo): KeyInfo {
  return { ...info, scopes: [...info.scopes] };
}
