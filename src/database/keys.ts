import { generateKey } from "../access/key-text.ts";
import type { CreatedKey, KeyDefinition, KeyInfo } from "../access/service.ts";
import type { WriteResult } from "../signals/types.ts";
import type { Backend } from "./backend.ts";

/** The API keys that guard a database over HTTP. Calls on the library itself need none. */
export class Keys {
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Makes a key. Its text is in this answer and nowhere else. */
  async create(definition: KeyDefinition): Promise<CreatedKey> {
    const key = generateKey();
    return { ...(await this.#backend.access.create(key, definition)), key };
  }

  /** Ends a key for good. Revoking it again changes nothing. */
  async revoke(id: string): Promise<KeyInfo & WriteResult> {
    await this.#backend.beforeRead(undefined);
    return this.#backend.access.revoke(id);
  }

  /** Every key, oldest first, revoked ones too. */
  async list(options: { after?: string | undefined } = {}): Promise<KeyInfo[]> {
    await this.#backend.beforeRead(options.after);
    return this.#backend.access.list();
  }

  /** The live key that this text is, if it is one. */
  verify(key: string): Promise<KeyInfo | undefined> {
    return this.#whenCurrent(() => this.#backend.access.verify(key));
  }

  /** Whether a key was ever made. From then on no server lets a request in without one. */
  required(): Promise<boolean> {
    return this.#whenCurrent(() => this.#backend.access.required());
  }

  // Every HTTP request comes through here, and on a log with one writer there is nothing to await.
  #whenCurrent<Answer>(read: () => Promise<Answer>): Promise<Answer> {
    try {
      return this.#backend.beforeRead(undefined)?.then(read) ?? read();
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
