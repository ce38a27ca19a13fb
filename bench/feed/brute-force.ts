// The true pages of a feed, by the rules of docs/profiles.md: it scores every post, and shares no code with ebbdb.

import type { Profile, Ranked, Term } from "../../src/index.ts";
import type { EventLog } from "./event-log.ts";
import { type Links, linksOf } from "./extras.ts";
import { PAGE } from "./profiles.ts";
import { type EdgeSet, type Kind, nameOf, type Site } from "./site.ts";

/** All that a feed depends on. The profile's own filter must be `{status: "published"}`. */
export interface FeedCase {
  site: Site;
  log: EventLog;
  profile: Profile;
  /** The profile's relations, by name. */
  links: Record<string, Links>;
  /** The asking user's edges. */
  edges: EdgeSet[];
  topic: number | undefined;
  atMs: number;
}

/** The value of a post that is not in the list. */
const LEFT_OUT = Number.NEGATIVE_INFINITY;

/** For each post: a term's input, and a number above 0 if the term has an event or an edge to read. */
interface Inputs {
  inputs: Float64Array;
  present: Float64Array;
}

/** A term's inputs for the entities of one kind, before any relation is followed. */
function ownInputs({ site, log, edges, atMs }: FeedCase, { measure, ratio, edge }: Term, kind: Kind): Inputs {
  if (ratio !== undefined) {
    const { prior = 0, smoothing = 1 } = ratio;
    const [of, to] = [log.measure(kind, ratio.of, atMs), log.measure(kind, ratio.to, atMs)];
    return {
      inputs: of.map((value, index) => (value + prior * smoothing) / ((to[index] as number) + smoothing)),
      present: of.map((value, index) => value + (to[index] as number)),
    };
  }
  const inputs = measure === undefined ? new Float64Array(site.posts) : log.measure(kind, measure, atMs);
  for (const target of edges.find((set) => set.type === edge && set.targetKind === kind)?.targets ?? []) {
    inputs[target] = 1;
  }
  return { inputs, present: inputs };
}

function inputsOf(feed: FeedCase, term: Term): Inputs {
  if (term.via === undefined) return ownInputs(feed, term, "item");
  if (term.ratio !== undefined) throw new Error("the brute force does not take a ratio through a relation");
  const related = ownInputs(feed, term, feed.profile.related?.[term.via]?.kind as Kind).inputs;
  const { width, targets } = feed.links[term.via] as Links;
  // No input here is negative, so the highest can start at 0.
  const inputs = new Float64Array(feed.site.posts);
  for (let place = 0; place < targets.length; place++) {
    const [post, target] = [Math.floor(place / width), targets[place] as number];
    if (target >= 0) inputs[post] = Math.max(inputs[post] as number, related[target] as number);
  }
  return { inputs, present: inputs };
}

function valuesOf(feed: FeedCase): Float64Array {
  const { site, profile, topic } = feed;
  const values = new Float64Array(site.posts);
  const isListed = new Uint8Array(site.posts);
  for (const term of profile.terms) {
    const { inputs, present } = inputsOf(feed, term);
    for (let post = 0; post < site.posts; post++) {
      const input = inputs[post] as number;
      values[post] = (values[post] as number) + (term.weight ?? 1) * (term.scale === "log" ? Math.log1p(input) : input);
      if (present[post] !== 0) isListed[post] = 1;
    }
  }
  const exclusions = (profile.exclude ?? []).map((rule) => inputsOf(feed, rule).present);
  return values.map((value, post) => {
    const passes = !site.isDraft[post] && (topic === undefined || site.topicOf[post] === topic);
    return passes && isListed[post] && exclusions.every((excluded) => excluded[post] === 0) ? value : LEFT_OUT;
  });
}

/** The best post that is allowed, with ties by ID; -1 if there is none. */
function bestPost(values: Float64Array, isAllowed: (post: number) => boolean): number {
  let [best, bestValue] = [-1, LEFT_OUT];
  for (let post = 0; post < values.length; post++) {
    const value = values[post] as number;
    if (value < bestValue || value === LEFT_OUT) continue;
    const isBetter = value > bestValue || nameOf("item", post) < nameOf("item", best);
    if (isBetter && isAllowed(post)) [best, bestValue] = [post, value];
  }
  return best;
}

/** Takes the next page out of `values`. */
function takePage({ profile: { cap }, links }: FeedCase, values: Float64Array): Ranked[] {
  const page: Ranked[] = [];
  const counts = new Map<number, number>();
  const groupsOf = (post: number): number[] => (cap === undefined ? [] : linksOf(links[cap.via] as Links, post));
  while (page.length < PAGE) {
    const post = bestPost(values, (other) => groupsOf(other).every((group) => counts.get(group) !== cap?.max));
    if (post === -1) break;
    for (const group of groupsOf(post)) counts.set(group, (counts.get(group) ?? 0) + 1);
    page.push({ entity: nameOf("item", post), value: values[post] as number });
    values[post] = LEFT_OUT;
  }
  return page;
}

/** The first `count` pages. Those past the end of the list are empty. */
export function truePages(feed: FeedCase, count: number): Ranked[][] {
  const values = valuesOf(feed);
  return Array.from({ length: count }, () => takePage(feed, values));
}
