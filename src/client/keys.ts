import type { CreatedKey, KeyDefinition, KeyInfo } from "../access/service.ts";
import type { WriteResult } from "../signals/types.ts";
import { path, type Transport } from "./transport.ts";

/** A server's API keys: `client.keys`. Every call needs the admin scope. */
export class ClientKeys {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Makes a key. Its text is in this answer and nowhere else. */
  async create(definition: KeyDefinition): Promise<CreatedKey> {
    return this.#transport.request({ method: "POST", path: "/v1/admin/keys", body: definition, once: true });
  }

  /** Ends a key for good. */
  async revoke(id: string): Promise<KeyInfo & WriteResult> {
    return this.#transport.request({ method: "DELETE", path: path`/v1/admin/keys/${id}` });
  }

  /** Every key, oldest first, revoked ones too. */
  async list(query: { after?: string | undefined } = {}): Promise<KeyInfo[]> {
    return (await this.#transport.request<{ keys: KeyInfo[] }>({ method: "GET", path: "/v1/admin/keys", query })).keys;
  }
}
