// `ebbdb/workers`: a Durable Object that holds a database, and a Worker that passes requests to it.

// @ts-expect-error A Worker may not compile WebAssembly, so its bundler hands the module over, which has no types.
import coreModule from "../../../wasm/core.wasm";
import { EbbdbError, storageError } from "../../base/errors.ts";
import type { Database } from "../../database/database.ts";
import { type Env, ObjectHost, type ObjectHostOptions, refusal } from "./durable-object.ts";
import { isFull, type ObjectStorage } from "./sql.ts";

/** The options of `open` and of `createHandler` in one object. They outrank the Worker's `EBBDB_*` variables. */
export type ObjectOptions = ObjectHostOptions;

interface Namespace {
  idFromName(name: string): unknown;
  get(id: unknown): { fetch(request: Request): Promise<Response> };
}

/**
 * A Durable Object that holds one database in its SQL storage, and serves the HTTP API. It uses the object's alarm.
 *
 * @example
 * export { default, EbbdbObject } from "ebbdb/workers";
 */
export class EbbdbObject {
  readonly #host: ObjectHost;

  /** A subclass may pass `options`. */
  constructor(state: { storage: ObjectStorage }, env: Env, options: ObjectOptions = {}) {
    this.#host = new ObjectHost(state.storage, env, options, coreModule);
  }

  /** The database, for a subclass's own code. Do not close it. */
  database(): Promise<Database> {
    return this.#host.database();
  }

  fetch(request: Request): Promise<Response> {
    return this.#host.fetch(request);
  }

  alarm(): Promise<void> {
    return this.#host.alarm();
  }
}

/** The Worker: it passes every request to the object named `default` in the binding `EBBDB`. */
export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const namespace = (env as { EBBDB?: Namespace }).EBBDB;
    if (typeof namespace?.idFromName !== "function") {
      const fix = 'add { "name": "EBBDB", "class_name": "EbbdbObject" } to durable_objects.bindings';
      return refusal(new EbbdbError("unsupported_runtime", `this Worker has no Durable Object binding EBBDB; ${fix}`));
    }
    try {
      return await namespace.get(namespace.idFromName("default")).fetch(request);
    } catch (cause) {
      // The object was reset, as by a deployment, or is overloaded. Only the client can tell that a retry is safe.
      console.error(cause);
      // A subclass's own SQL, or a full disk under a self-hosted runtime, still resets the object.
      if (isFull(cause)) return refusal(storageError("write to the Durable Object", cause));
      const message = "the database's Durable Object did not answer; a write may or may not have been stored";
      return refusal(new EbbdbError("unavailable", message, { cause, retryAfterMs: 1000 }));
    }
  },
};
