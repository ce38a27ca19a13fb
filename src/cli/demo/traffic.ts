import { DAY_MS, HOUR_MS, MINUTE_MS } from "../../base/time.ts";
import type { SignalEvent } from "../../signals/types.ts";
import { POSTS, QUERIES } from "./catalog.ts";
import { Dice, numbered } from "./dice.ts";

const HISTORY_MS = 28 * DAY_MS;
const BATCH_EVENTS = 5000;
const USERS = Array.from({ length: 99 }, (_, index) => numbered("user", index));

/** How a post's audience comes and goes: a surge that builds, fades, and returns after `periodMs`. */
interface Story {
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

function viewsPerHour(story: Story, ms: number): number {
  const { peakMs, periodMs, riseMs, fadeMs } = story;
  const sincePeakMs = (((ms - peakMs) % periodMs) + periodMs) % periodMs;
  const surge = Math.exp(-sincePeakMs / fadeMs) + Math.exp(-(((periodMs - sincePeakMs) / riseMs) ** 2));
  const daylight = 1 + 0.15 * wave(ms - 10 * HOUR_MS, DAY_MS);
  return (story.quietViewsPerHour + story.peakViewsPerHour * Math.min(surge, 1)) * daylight;
}

/** Generates the events of a made-up site: weeks of history, and then live traffic that carries it on. */
export class Traffic {
  readonly #dice = new Dice(7);
  readonly #startMs: number;
  readonly #stories: Story[];

  constructor(startMs: number) {
    const dice = this.#dice;
    this.#startMs = startMs;
    this.#stories = POSTS.map((post, index) => {
      // Every third post peaks within a few days of the start, so that the list has risers and fallers.
      const isCurrent = index % 3 === 0;
      return {
        post,
        quietViewsPerHour: dice.between(0.3, 3),
        peakViewsPerHour: isCurrent ? dice.between(40, 320) : dice.between(10, 60),
        peakMs: startMs - (isCurrent ? dice.between(-12, 120) * HOUR_MS : dice.between(4, 27) * DAY_MS),
        riseMs: dice.between(8, 28) * HOUR_MS,
        fadeMs: dice.between(16, 56) * HOUR_MS,
        periodMs: dice.between(16, 36) * DAY_MS,
        likeChance: dice.between(0.03, 0.16),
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
    const dice = this.#dice;
    const events: SignalEvent[] = [];
    for (const story of this.#stories) {
      const { id: entity, creator } = story.post;
      const expected = (viewsPerHour(story, fromMs) * dice.between(0.85, 1.15) * (toMs - fromMs)) / HOUR_MS;
      for (let views = dice.count(expected); views > 0; views--) {
        const time = Math.floor(dice.between(fromMs, toMs));
        events.push({ entity, signal: "view", time });
        if (!dice.chance(story.likeChance)) continue;
        const user = dice.pick(USERS);
        events.push({ entity, signal: "like", user, time });
        if (!dice.chance(0.25)) continue;
        events.push({ entity, signal: "share", user, time });
        events.push({ kind: "creator", entity: creator, signal: "share", user, time });
      }
    }
    return events;
  }

  /** Searches swell and ebb within a minute or two, so that one list moves while it is watched. */
  #searches(fromMs: number, toMs: number): SignalEvent[] {
    return QUERIES.flatMap((entity, index) => {
      const perSecond = 0.3 + 1.5 * (1 + wave(fromMs, (40 + 7 * index) * 1000)) ** 2;
      const length = this.#dice.count((perSecond * (toMs - fromMs)) / 1000);
      return Array.from({ length }, () => ({ kind: "query", entity, signal: "search", time: toMs }));
    });
  }
}
