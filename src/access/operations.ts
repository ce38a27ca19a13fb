import { z } from "zod";
import { readFields, writeResult } from "../input/fields.ts";
import { type InternalCalls, read, section, write } from "../operations/operation.ts";
import { cachedFromHome, changeOnHome, onHome } from "../operations/shards.ts";
import type { KeyStore } from "./key-store.ts";
import { generateKey, idOfKey } from "./key-text.ts";
import { createdKey, keyDefinition, keyInfo } from "./types.ts";

/** `db.keys`: the API keys that guard a database over HTTP. Calls on the library itself need none. */
export const keyOperations = section("Keys", {
  create: write({
    summary: "Create an API key",
    description: "Its text is in this answer and nowhere else. Once a key exists, every request needs one.",
    scope: "admin",
    route: { at: "POST /v1/admin/keys", name: "createKey", maxBytes: 64 * 1024, status: 201 },
    input: keyDefinition,
    args: ["...definition"],
    output: createdKey,
    once: true,
    async run(definition, { keys }) {
      const key = generateKey();
      return { ...(await keys.add(key, definition)), key };
    },
  }),
  list: read({
    summary: "List the API keys",
    description: "Oldest first, revoked ones too.",
    scope: "admin",
    route: { at: "GET /v1/admin/keys", name: "listKeys", wrap: "keys" },
    input: z.object(readFields),
    output: z.array(keyInfo),
    shards: onHome,
  }),
  revoke: write({
    summary: "Revoke an API key",
    description: "Revoking it again changes nothing.",
    scope: "admin",
    route: { at: "DELETE /v1/admin/keys/{id}", name: "revokeKey" },
    input: z.object({ id: z.string() }),
    args: ["id"],
    output: keyInfo.extend(writeResult.shape),
    readsFirst: true,
    shards: changeOnHome,
  }),
});

/** The key store's other methods. */
export const keyCalls: InternalCalls<KeyStore, typeof keyOperations> = {
  add: { writes: true, shards: changeOnHome },
  required: { shards: cachedFromHome("required") },
  verify: {
    // Text that is no key is not cached, so that junk cannot push real keys out.
    shards: async (shards, key) =>
      idOfKey(key) === undefined ? undefined : shards.cached(`key ${key}`, () => onHome(shards, key)),
  },
};
