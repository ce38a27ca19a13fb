import type { TopQuery } from "../../src/index.ts";
import { median } from "../harness.ts";
import { counted, type Setup } from "./setup.ts";
import { feedFigure, type Timings, timeQueries } from "./timing.ts";

/** The runs of one sort of query, each timed while events arrive. */
export class FeedRuns {
  readonly timings: Timings[] = [];
  readonly #setup: Setup;
  readonly #queryOf: (user: number) => TopQuery;
  readonly #eventRates: number[] = [];
  #fallbacks = 0;

  constructor(setup: Setup, queryOf: (user: number) => TopQuery) {
    this.#setup = setup;
    this.#queryOf = queryOf;
  }

  /** Makes one run, and gives its median milliseconds. */
  async run(users: readonly number[]): Promise<number> {
    const { db, live } = this.#setup;
    const before = await feedFigure([db], "fallbacks");
    const ask = (user: number): Promise<unknown> => db.top(this.#queryOf(user));
    const { value, eventsPerSecond } = await live.during(() => timeQueries(users, ask));
    this.#fallbacks += (await feedFigure([db], "fallbacks")) - before;
    this.#eventRates.push(eventsPerSecond);
    this.timings.push(value);
    return median(value.fromCall);
  }

  /** The median milliseconds of each run. */
  get medians(): number[] {
    return this.timings.map(({ fromCall }) => median(fromCall));
  }

  /** The rate of events that was reached, and how many queries the in-memory columns did not answer. */
  get note(): string {
    const rate = `${counted(median(this.#eventRates))} events/s arrived`;
    const queries = this.timings.flatMap(({ fromCall }) => fromCall).length;
    return this.#fallbacks === 0 ? rate : `${rate}; ${this.#fallbacks} of ${queries} queries fell back`;
  }
}
