import { createHandler } from "../../routes/handler.ts";
import { open } from "../../src/index.ts";

/** A handler on a database in memory, open to everyone unless `options` say otherwise. Use it with `await using`. */
export async function openHandler(options = {}, databaseOptions = {}) {
  const db = await open(":memory:", databaseOptions);
  const logs = [];
  const { fetch } = createHandler(db, { allowAnonymous: true, log: (line) => logs.push(line), ...options });
  return {
    db,
    logs,
    fetch,
    request: (path, init) => fetch(new Request(new URL(path, "http://localhost"), init)),
    [Symbol.asyncDispose]: () => db.close(),
  };
}
