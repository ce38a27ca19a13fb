import { decodeJson } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import { EbbdbError, storageError, unavailable } from "../base/errors.ts";
import { decodeClaims } from "../claims/records.ts";
import { callStore } from "../database/backend.ts";
import type { WriteResult } from "../input/fields.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import { PAGE_BYTES } from "../shared-log/history.ts";
import type { Replica } from "../shared-log/replica.ts";
import type { SharedWrite } from "./calls.ts";

/** The types of record that hold a {@link SharedWrite}. */
export const SHARED_TYPES: readonly RecordType[] = [RecordType.schema, RecordType.epoch, RecordType.trust];
const WAITING = { most: 256, longestMs: 5000 };
const RETRY_MS = 500;

function overloaded(): EbbdbError {
  const message = "too many changes of schema or trust are waiting; try again shortly";
  return new EbbdbError("overloaded", message, { retryAfterMs: 1000 });
}

/** The call that makes the same change as a record. */
function sharedWriteOf(record: LogRecord): SharedWrite {
  const { type, body } = record;
  if (type === RecordType.schema) return { store: "signals", method: "defineSignal", args: [decodeJson(body)] };
  if (type === RecordType.trust) return { store: "claims", method: "changeRules", args: [decodeJson(body)] };
  const epochs = decodeClaims(record).map(({ body, signature }) => ({ body, signature }));
  return { store: "claims", method: "submit", args: ["epoch", epochs] };
}

/**
 * Keeps signals, epochs and trust the same on every shard. The home shard takes one such write at a time, and the next
 * only when all shards have it. So at most the newest is ever missing anywhere, and each new owner sends that again.
 */
export class Spreader {
  readonly #replica: Replica;
  readonly #clock: Clock;
  readonly #send: (seqno: number, write: SharedWrite) => Promise<unknown>;
  readonly #onProblem: (error: EbbdbError) => void;
  /** Why the last retry failed, so that the same failure is reported once. */
  #problem: string | undefined;
  /** From where the log may hold a write that some shard lacks. */
  #unsureFrom: number | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #waiting = 0;
  #cancelRetry: (() => void) | undefined;
  #stopped = false;

  /** `send` takes a write, and its seqno here, to all other shards. `onProblem` hears why a retry failed. */
  constructor(
    replica: Replica,
    clock: Clock,
    send: (seqno: number, write: SharedWrite) => Promise<unknown>,
    onProblem: (error: EbbdbError) => void,
  ) {
    this.#replica = replica;
    this.#clock = clock;
    this.#send = send;
    this.#onProblem = onProblem;
    this.#doubt(replica.log.firstSeqno);
    this.#retry(0);
  }

  /** Resolves once every shard has the write. If it fails after the home shard has it, the others still get it. */
  share(write: SharedWrite): Promise<WriteResult> {
    return this.inTurn(async () => {
      this.#doubt(this.#replica.log.lastSeqno + 1);
      const result = await callStore(this.#replica, write.store, write.method, write.args);
      await this.#settle().catch((error: Error) => {
        throw unavailable(`the change is stored, and will reach the remaining shards by itself: ${error.message}`);
      });
      return result;
    });
  }

  /** Runs `work` alone, once all shards agree. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#waiting >= WAITING.most) return Promise.reject(overloaded());
    this.#waiting++;
    const startMs = this.#clock.monotonic();
    const done = this.#turn.then(async () => {
      // Its caller has given up by now, and would not expect it to happen.
      if (this.#clock.monotonic() - startMs > WAITING.longestMs) throw overloaded();
      await this.#settle();
      return work();
    });
    this.#turn = done
      .catch(() => this.#retry(RETRY_MS))
      .then(() => {
        this.#waiting--;
      });
    return done;
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelRetry?.();
  }

  #retry(delayMs: number): void {
    this.#cancelRetry?.();
    if (this.#stopped || this.#unsureFrom === undefined) return;
    this.#cancelRetry = this.#clock.setTimer(delayMs, () =>
      this.inTurn(async () => {}).catch((cause) => this.#report(cause)),
    );
  }

  #report(cause: unknown): void {
    const { code, message } = storageError("read the shared log", cause);
    if (code === "closed" || message === this.#problem) return;
    this.#problem = message;
    const problem = `a change of schema or trust may not have reached every shard, and snapshots wait for it: ${message}`;
    this.#onProblem(new EbbdbError(code, problem, { cause }));
  }

  /** Snapshots would trim the write away before the next owner could find it. */
  #doubt(fromSeqno: number | undefined): void {
    this.#unsureFrom = fromSeqno;
    this.#replica.snapshots.paused = fromSeqno !== undefined;
  }

  async #settle(): Promise<void> {
    if (this.#unsureFrom === undefined) return;
    const { log } = this.#replica;
    // While the log is failing, a write that it refused may still turn up.
    if (log.failure) throw log.failure;
    let newest: LogRecord | undefined;
    for (let seqno = Math.max(this.#unsureFrom, log.firstSeqno), last = log.lastSeqno; seqno <= last; ) {
      const records = await log.read(seqno, PAGE_BYTES);
      newest = records.findLast(({ type }) => SHARED_TYPES.includes(type)) ?? newest;
      seqno += records.length;
    }
    if (newest) {
      this.#doubt(newest.seqno);
      // An owner that has been replaced must not undo what its successor has sent since.
      await log.claim();
      await this.#send(newest.seqno, sharedWriteOf(newest));
    }
    this.#doubt(undefined);
    this.#problem = undefined;
  }
}
