import { LRUCache } from "lru-cache";
import type { Clock } from "../../base/clock.ts";
import { EbbdbError } from "../../base/errors.ts";
import type { View } from "../ballot.ts";
import type { ClaimStoreMethods } from "../claim-store.ts";
import { Pacer } from "../pacer.ts";
import type { Fit } from "./fit.ts";

/** A fit learns from the first subjects that hold this many answers, and is then applied to all. */
const MAX_FIT_ANSWERS = 1_000_000;
const KEPT_FITS = 32;
const KEPT_ANSWERS = 3 * MAX_FIT_ANSWERS;
const MAX_WAITING_FITS = 64;
const PAGE_SUBJECTS = 256;
const SLICE_STEPS = 20_000;
/** How long a request waits for a new fit before it makes do with an earlier one. */
const STALE_AFTER_MS = 2000;
/** How long it waits if it cannot. This is within the client's own timeout. */
const GIVE_UP_AFTER_MS = 20_000;

/** A fit, and whether claims have arrived that it has not seen. */
export interface CurrentFit {
  fit: Fit;
  stale: boolean;
}

interface Kept {
  fit: Fit;
  revision: string;
  answers: number;
}

interface Run {
  /** The revision that it reads; undefined until it starts, and so until then it will include any write. */
  revision: Promise<string> | undefined;
  done: Promise<Kept>;
}

/** Fits predicates one at a time in the background, when a request finds that its fit is missing or out of date. */
export class Fitter {
  readonly #service: ClaimStoreMethods;
  readonly #clock: Clock;
  readonly #kept = new LRUCache<string, Kept>({
    max: KEPT_FITS,
    maxSize: KEPT_ANSWERS,
    sizeCalculation: ({ answers }) => Math.min(answers + 1, MAX_FIT_ANSWERS),
  });
  /** The newest run for each key that has one waiting or going. */
  readonly #runs = new Map<string, Run>();
  #turn: Promise<unknown> = Promise.resolve();

  constructor(service: ClaimStoreMethods, clock: Clock) {
    this.#service = service;
    this.#clock = clock;
  }

  /** A fit that includes every claim so far; or, if that takes long and `fresh` is false, the one before. */
  async current(predicate: string, view: View, fresh: boolean): Promise<CurrentFit> {
    const key = JSON.stringify([predicate, view.asOfMs, view.includeSuperseded === true, view.agents]);
    const revision = await this.#service.revision(predicate);
    const kept = this.#kept.get(key);
    if (kept?.revision === revision) return { fit: kept.fit, stale: false };

    const going = this.#runs.get(key);
    const isRecent = going !== undefined && (await going.revision) === revision;
    const run = isRecent ? going : this.#queue(key, predicate, view);
    const fallback = fresh ? undefined : kept;
    const fitted = await this.#within(fallback ? STALE_AFTER_MS : GIVE_UP_AFTER_MS, run.done);
    if (fitted) return { fit: fitted.fit, stale: false };
    if (fallback) return { fit: (this.#kept.get(key) ?? fallback).fit, stale: true };
    throw new EbbdbError("unavailable", "lens: `learned` is still being fitted; try again shortly", {
      field: "lens",
      retryAfterMs: 1000,
    });
  }

  #within(timeoutMs: number, done: Promise<Kept>): Promise<Kept | undefined> {
    return new Promise((resolve, reject) => {
      const cancel = this.#clock.setTimer(timeoutMs, () => resolve(undefined));
      done.then(resolve, reject).finally(cancel);
    });
  }

  #queue(key: string, predicate: string, view: View): Run {
    const waiting = this.#runs.get(key);
    if (waiting !== undefined && waiting.revision === undefined) return waiting;
    if (this.#runs.size >= MAX_WAITING_FITS) {
      throw new EbbdbError("overloaded", "too many learned fits are waiting; try again shortly", {
        retryAfterMs: 1000,
      });
    }
    const run: Run = {
      revision: undefined,
      done: this.#turn.then(async () => {
        try {
          run.revision = this.#service.revision(predicate);
          const revision = await run.revision;
          const before = this.#kept.get(key);
          const kept = before?.revision === revision ? before : { revision, ...(await this.#fit(predicate, view)) };
          this.#kept.set(key, kept);
          return kept;
        } finally {
          if (this.#runs.get(key) === run) this.#runs.delete(key);
        }
      }),
    };
    this.#runs.set(key, run);
    this.#turn = run.done.catch(() => {});
    return run;
  }

  async #fit(predicate: string, view: View): Promise<Omit<Kept, "revision">> {
    // Loaded by the first fit, so that a start does not wait for them.
    const [{ Crowd }, { Fit }] = await Promise.all([import("./crowd.ts"), import("./fit.ts")]);
    const crowd = new Crowd();
    const pacer = new Pacer(this.#clock, SLICE_STEPS);
    for (let afterKey: string | undefined, more = true; more; ) {
      const slice = await this.#service.ballots(predicate, view, { afterKey, limit: PAGE_SUBJECTS });
      // The cut is made by subject, not by page, since pages end at other places on a cluster.
      for (const { item } of slice.entries) if (crowd.answerCount < MAX_FIT_ANSWERS) crowd.add(item);
      [afterKey, more] = [slice.entries.at(-1)?.key, slice.more && crowd.answerCount < MAX_FIT_ANSWERS];
      await pacer.rest();
    }
    return { fit: await Fit.of(crowd, pacer), answers: crowd.answerCount };
  }
}
