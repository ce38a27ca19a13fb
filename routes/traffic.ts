import { EbbdbError } from "../src/base/errors.ts";
import type { Histogram } from "../src/log/log.ts";
import type { BodyBudget } from "./body.ts";
import type { HandlerSettings } from "./settings.ts";

const SECONDS_BOUNDS = [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];
/** About what a parsed value takes: `{},` is three bytes of a body, and twenty times that in memory. */
const VALUE_BYTES = 32;
/** How much of the budget one body's values may take, so that it fits when alone and leaves room for small ones. */
const LARGEST_SHARE = 0.75;

/** The finished requests of one route. */
export class RouteTraffic {
  readonly method: string;
  /** The route's pattern, never a caller's path, so that labels and logs stay bounded and free of users' data. */
  readonly route: string;
  readonly statuses: Map<number, number> = new Map();
  readonly seconds: Histogram = { bounds: SECONDS_BOUNDS, counts: [...SECONDS_BOUNDS, 0].fill(0), sum: 0 };

  constructor(method: string, route: string) {
    this.method = method;
    this.route = route;
  }

  /** Counts a request. */
  observe(status: number, durationMs: number): void {
    this.statuses.set(status, (this.statuses.get(status) ?? 0) + 1);
    const seconds = durationMs / 1000;
    let bucket = 0;
    while (seconds > (SECONDS_BOUNDS[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
    this.seconds.counts[bucket] = (this.seconds.counts[bucket] ?? 0) + 1;
    this.seconds.sum += seconds;
  }
}

/** What a handler is doing and has done. */
export class Traffic {
  readonly routes: RouteTraffic[] = [];
  requests = 0;
  bufferedBytes = 0;
  feeds = 0;

  /** Starts counting a route. */
  track(method: string, route: string): RouteTraffic {
    const traffic = new RouteTraffic(method, route);
    this.routes.push(traffic);
    return traffic;
  }
}

/** One request's share of a handler's bounds. */
export class Admission implements BodyBudget {
  readonly #traffic: Traffic;
  readonly #settings: HandlerSettings;
  #bytes = 0;

  constructor(traffic: Traffic, settings: HandlerSettings) {
    if (traffic.requests >= settings.maxRequests) throw overloaded(`${settings.maxRequests} requests are in progress`);
    this.#traffic = traffic;
    this.#settings = settings;
    traffic.requests++;
  }

  reserve(bytes: number, denseValues: number): void {
    const { maxBufferedBytes } = this.#settings;
    const parsedBytes = Math.min(denseValues * VALUE_BYTES, Math.floor(maxBufferedBytes * LARGEST_SHARE));
    const added = Math.max(bytes, parsedBytes) - this.#bytes;
    if (this.#traffic.bufferedBytes + added > maxBufferedBytes) {
      // At once, or large bodies that arrive together would each be refused for the others' shares.
      this.#traffic.bufferedBytes -= this.#bytes;
      this.#bytes = 0;
      throw overloaded("too many large requests are in progress");
    }
    this.#traffic.bufferedBytes += added;
    this.#bytes += added;
  }

  /** Gives the share back. */
  release(): void {
    this.#traffic.requests--;
    this.#traffic.bufferedBytes -= this.#bytes;
  }
}

/** Refuses a request for which there is no room. */
export function overloaded(reason: string): EbbdbError {
  return new EbbdbError("overloaded", `${reason}; nothing was stored, so try again shortly`, { retryAfterMs: 1000 });
}
