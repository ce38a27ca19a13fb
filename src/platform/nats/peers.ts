// A request goes to `CLUSTER.node.ID.ask`, and its answer to the request's reply subject, `CLUSTER.node.ID.NUMBER`.
// Either comes in parts, each one message:
//
//   [HMAC-SHA256:32][sent at, epoch ms:f64][part:u32][parts:u32][part of the JSON]       little-endian
//
// The HMAC covers the subject, the reply subject and the rest of the message.

import { createHmac, timingSafeEqual } from "node:crypto";
import type { Msg, NatsConnection } from "@nats-io/transport-node";
import { EbbdbError } from "../../base/errors.ts";
import { NoAnswer, type Peers } from "../../cluster/calls.ts";
import type { Report } from "../../cluster/topology.ts";

const AT = { sent: 32, part: 40, parts: 44, text: 48 };
const LARGEST_PART_BYTES = 512 * 1024;
/** Older requests are dropped, so that replay protection has to remember only recent ones. */
const FRESH_MS = 10_000;
const MAX_REMEMBERED = 2_000_000;
const MAX_PENDING_CALLS = 65_536;
const MAX_PARTIAL_BYTES = 512 << 20;
const NO_RESPONDERS = 503;

interface PendingCall {
  memberId: string;
  settle(answer: string | NoAnswer): void;
}

/** Signed requests between nodes, over core NATS. */
export class NatsPeers implements Peers {
  readonly #connection: NatsConnection;
  readonly #prefix: string;
  readonly #own: string;
  readonly #key: Uint8Array;
  readonly #report: Report;
  /** This, `#partial` and `#seen` are keyed by reply subject. */
  readonly #pending = new Map<string, PendingCall>();
  readonly #partial = new Map<string, { parts: Buffer[]; sinceMs: number }>();
  #seen = { sinceMs: 0, newer: new Set<string>(), older: new Set<string>() };
  #partialBytes = 0;
  #asked = 0;
  #warnedMs = Number.NEGATIVE_INFINITY;
  #answer: ((request: string) => Promise<string>) | undefined;
  #now: () => number = Date.now;

  constructor(connection: NatsConnection, cluster: string, id: string, key: Uint8Array, report: Report) {
    this.#connection = connection;
    this.#prefix = `${cluster}.node.`;
    this.#own = `${this.#prefix}${id}.`;
    this.#key = key;
    this.#report = report;
    connection.subscribe(`${this.#own}*`, {
      callback: (error, message) => {
        if (error) report("error", `NATS refuses this node's subscription: ${error.message}`);
        else this.#receive(message);
      },
    });
  }

  listen(answer: (request: string) => Promise<string>, clusterNow: () => number): void {
    this.#answer = answer;
    this.#now = clusterNow;
  }

  ask(memberId: string, request: string, timeoutMs: number): Promise<string> {
    if (this.#pending.size >= MAX_PENDING_CALLS) {
      return Promise.reject(
        new EbbdbError("overloaded", "too many calls to other nodes are waiting", { retryAfterMs: 1000 }),
      );
    }
    return new Promise((resolve, reject) => {
      const reply = this.#own + ++this.#asked;
      const settle = (answer: string | NoAnswer): void => {
        clearTimeout(timer);
        this.#pending.delete(reply);
        if (typeof answer === "string") resolve(answer);
        else reject(answer);
      };
      const timer = setTimeout(() => settle(new NoAnswer(`gave no answer in ${timeoutMs} ms`, true)), timeoutMs);
      this.#pending.set(reply, { memberId, settle });
      try {
        this.#send(`${this.#prefix}${memberId}.ask`, reply, request);
      } catch (error) {
        settle(new NoAnswer(`could not be called: ${(error as Error).message}`, false));
      }
    });
  }

  abandon(hasGone: (memberId: string) => boolean): void {
    for (const { memberId, settle } of this.#pending.values()) {
      if (hasGone(memberId)) settle(new NoAnswer("was lost before it answered", true));
    }
  }

  #sign(subject: string, reply: string, message: Uint8Array): Buffer {
    return createHmac("sha256", this.#key).update(`${subject} ${reply} `).update(message.subarray(AT.sent)).digest();
  }

  #send(subject: string, reply: string, text: string): void {
    const bytes = Buffer.from(text);
    const room = Math.min(this.#connection.info?.max_payload ?? LARGEST_PART_BYTES, LARGEST_PART_BYTES) - AT.text;
    const parts = Math.max(1, Math.ceil(bytes.length / room));
    for (let part = 0; part < parts; part++) {
      const slice = bytes.subarray(part * room, (part + 1) * room);
      const message = Buffer.allocUnsafe(AT.text + slice.length);
      message.writeDoubleLE(this.#now(), AT.sent);
      message.writeUInt32LE(part, AT.part);
      message.writeUInt32LE(parts, AT.parts);
      message.set(slice, AT.text);
      message.set(this.#sign(subject, reply, message));
      this.#connection.publish(subject, message, reply === "" ? undefined : { reply });
    }
  }

  #receive({ subject, reply = "", data, headers }: Msg): void {
    const asking = this.#pending.get(subject);
    if (data.length === 0 && headers?.code === NO_RESPONDERS) {
      asking?.settle(new NoAnswer("is not connected to NATS", false));
      return;
    }
    if (data.length < AT.text || !timingSafeEqual(this.#sign(subject, reply, data), data.subarray(0, AT.sent))) {
      this.#warn("dropped a call that was not signed with the cluster's key");
      return;
    }
    const message = Buffer.from(data.buffer, data.byteOffset, data.length);
    if (asking) {
      const text = this.#assemble(subject, message);
      if (text !== undefined) asking.settle(text);
    } else if (reply !== "") this.#serve(reply, message);
  }

  #serve(reply: string, message: Buffer): void {
    if (Math.abs(this.#now() - message.readDoubleLE(AT.sent)) > FRESH_MS) return;
    const request = this.#assemble(reply, message);
    if (request === undefined || !this.#isNew(reply)) return;
    this.#answer?.(request)
      .then((answer) => this.#send(reply, "", answer))
      .catch((error: Error) => this.#connection.isClosed() || this.#warn(`could not answer a call: ${error.message}`));
  }

  #isNew(reply: string): boolean {
    const nowMs = performance.now();
    // A request that was dated ahead stays fresh for twice as long.
    if (nowMs - this.#seen.sinceMs > 2 * FRESH_MS)
      this.#seen = { sinceMs: nowMs, newer: new Set(), older: this.#seen.newer };
    const { newer, older } = this.#seen;
    if (newer.has(reply) || older.has(reply) || newer.size >= MAX_REMEMBERED) return false;
    newer.add(reply);
    return true;
  }

  /** The whole text, once its last part is in. If one is lost, the caller times out. */
  #assemble(name: string, message: Buffer): string | undefined {
    const [part, parts] = [message.readUInt32LE(AT.part), message.readUInt32LE(AT.parts)];
    if (parts === 1) return message.toString("utf8", AT.text);
    const nowMs = performance.now();
    for (const [other, { sinceMs }] of this.#partial) if (nowMs - sinceMs > 2 * FRESH_MS) this.#forget(other);
    const partial = this.#partial.get(name) ?? { parts: [], sinceMs: nowMs };
    if (part !== partial.parts.length || this.#partialBytes > MAX_PARTIAL_BYTES) return undefined;
    this.#partial.set(name, partial);
    partial.parts.push(message.subarray(AT.text));
    this.#partialBytes += message.length - AT.text;
    if (part + 1 < parts) return undefined;
    this.#forget(name);
    return Buffer.concat(partial.parts).toString();
  }

  #forget(name: string): void {
    for (const part of this.#partial.get(name)?.parts ?? []) this.#partialBytes -= part.length;
    this.#partial.delete(name);
  }

  #warn(message: string): void {
    if (performance.now() - this.#warnedMs < FRESH_MS) return;
    this.#warnedMs = performance.now();
    this.#report("warn", message);
  }
}
