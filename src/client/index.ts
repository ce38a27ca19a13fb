import { systemClock } from "../base/clock.ts";
import { Client } from "./client.ts";
import { type ClientOptions, Transport } from "./transport.ts";

export * from "./shared-exports.ts";
export type { Client, ClientOptions };

/**
 * Makes a client of the server at `url`. Nothing is sent until the first call.
 *
 * @example
 * const db = connect("http://127.0.0.1:7070", { key });
 * await db.record({ entity: "post-1", signal: "like" });
 */
export function connect(url: string | URL, options: ClientOptions = {}): Client {
  return new Client(new Transport(url, options, systemClock));
}
