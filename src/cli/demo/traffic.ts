import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../base/time.ts";
import type { SignalEvent } from "../../signals/types.ts";
import { numbered, POSTS, QUERIES } from "./catalog.ts";
import { SeededRandom } from "./random.ts";

const HISTORY_MS = 28 * DAY_MS;
const BATCH_EVENTS = 5000;
const USERS = Array.from({ length: 99 }, (_, index) => numbered("user", index));

/** How a post's audience comes and goes: a surge that builds, fades, and returns after `periodMs`. */
interface Popularity {
  post: (typeof POSTS)[number];
  quietViewsPerHour: number;
  peakViewsPerHour: number;
  peakMs: number;
  riseMs: number;
  fadeMs: number;
  periodMs: number;
  likeChance: number;
}

const wave = (ms: number, periodMs: number): number => Math.sin((2 * Math.PI * ms) / periodMs);

function viewsPerHour(popularity: Popularity, ms: number): number {
  const { peakMs, periodMs, riseMs, fadeMs } = popularity;
  const sincePeakMs = (((ms - peakMs) % periodMs) + periodMs) % periodMs;
  const surge = Math.exp(-sincePeakMs / fadeMs) + Math.exp(-(((periodMs - sincePeakMs) / riseMs) ** 2));
  const daylight = 1 + 0.15 * wave(ms - 10 * HOUR_MS, DAY_MS);
  return (popularity.quietViewsPerHour + popularity.peakViewsPerHour * Math.min(surge, 1)) * daylight;
}

/** Generates the events of a made-up site: weeks of history, and then live traffic that carries it on. */
export class Traffic {
  readonly #random = new SeededRandom(7);
  readonly #startMs: number;
  readonly #popularities: Popularity[];

  constructor(startMs: number) {
    const random = this.#random;
    this.#startMs = startMs;
    this.#popularities = POSTS.map((post, index) => {
      // Every third post peaks within a few days of the start, so that the list has risers and fallers.
      const isCurrent = index % 3 === 0;
      return {
        post,
        quietViewsPerHour: random.between(0.3, 3),
        peakViewsPerHour: isCurrent ? random.between(40, 320) : random.between(10, 60),
        peakMs: startMs - (isCurrent ? random.between(-12, 120) * HOUR_MS : random.between(4, 27) * DAY_MS),
        riseMs: random.between(8, 28) * HOUR_MS,
        fadeMs: random.between(16, 56) * HOUR_MS,
        periodMs: random.between(16, 36) * DAY_MS,
        likeChance: random.between(0.03, 0.16),
      };
    });
  }

  /** All events before the start, oldest first, in batches that one write can take. */
  *history(): Generator<SignalEvent[]> {
    let events: SignalEvent[] = [];
    for (let fromMs = this.#startMs - HISTORY_MS; fromMs < this.#startMs; fromMs += 30 * MINUTE_MS) {
      events.push(...this.#visits(fromMs, fromMs + 30 * MINUTE_MS));
      if (events.length < BATCH_EVENTS) continue;
      yield events;
      events = [];
    }
    yield [...events, ...this.#searches(this.#startMs - 10_000, this.#startMs)];
  }

  /** The events of a stretch of up to a minute after the start. */
  live(fromMs: number, toMs: number): SignalEvent[] {
    return [...this.#visits(fromMs, toMs), ...this.#searches(fromMs, toMs)];
  }

  #visits(fromMs: number, toMs: number): SignalEvent[] {
    const random = this.#random;
    const events: SignalEvent[] = [];
    for (const popularity of this.#popularities) {
      const { id: entity, creator } = popularity.post;
      const expected = (viewsPerHour(popularity, fromMs) * random.between(0.85, 1.15) * (toMs - fromMs)) / HOUR_MS;
      for (let views = random.count(expected); views > 0; views--) {
        const time = Math.floor(random.between(fromMs, toMs));
        events.push({ entity, signal: "view", time });
        if (!random.chance(popularity.likeChance)) continue;
        const user = random.pick(USERS);
        events.push({ entity, signal: "like", user, time });
        if (!random.chance(0.25)) continue;
        events.push({ entity, signal: "share", user, time });
        events.push({ kind: "creator", entity: creator, signal: "share", user, time });
      }
    }
    return events;
  }

  /** Search rates rise and fall within a minute or two, so that one ranking visibly changes in the console. */
  #searches(fromMs: number, toMs: number): SignalEvent[] {
    return QUERIES.flatMap((entity, index) => {
      const perSecond = 0.3 + 1.5 * (1 + wave(fromMs, (40 + 7 * index) * 1000)) ** 2;
      const length = this.#random.count((perSecond * (toMs - fromMs)) / 1000);
      return Array.from({ length }, () => ({ kind: "query", entity, signal: "search", time: toMs }));
    });
  }
}
