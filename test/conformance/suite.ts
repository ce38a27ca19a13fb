import { afterAll, beforeAll, describe, setDefaultTimeout } from "bun:test";
import { createApi } from "./api.ts";

/** Each part is a function of `api` that declares tests. They share one server, and run one after another. */
const PARTS = {};

/**
 * Declares the whole HTTP suite for one way of running ebbdb. `start` gives `{ url, key, restart(), close() }` for a
 * server with default settings and an empty database; `key` has the admin scope, and `url` may change on a restart.
 */
export function describeConformance(name, start) {
  setDefaultTimeout(60_000);
  describe(`HTTP conformance: ${name}`, () => {
    let server = null;
    beforeAll(async () => {
      server = await start();
    });
    afterAll(() => server?.close());
    const api = createApi(() => server);
    for (const [part, declare] of Object.entries(PARTS)) describe(part, () => declare(api));
  });
}
