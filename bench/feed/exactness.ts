import type { Ranked, TopPage, TopQuery } from "../../src/index.ts";
import type { Result } from "../harness.ts";
import { type FeedCase, truePages } from "./brute-force.ts";
import { feedQuery, HOME } from "./profiles.ts";
import { counted, row, type Setup } from "./setup.ts";
import { numbers, topicFor } from "./site.ts";

const PAGES = 3;
/** An answer's `at` is cut to the millisecond, in which a score with a half-life of an hour moves by 2e-7. */
const TOLERANCE = 1e-6;

/** A query, and what the brute force needs to answer it. */
export type Check = { query: TopQuery } & Pick<FeedCase, "profile" | "edges" | "topic"> &
  Partial<Pick<FeedCase, "links">>;

/** Whether two results name the same entity with the same value. */
export function isSameResult(one: Ranked | undefined, other: Ranked | undefined): boolean {
  if (one === undefined || other === undefined || one.entity !== other.entity) return false;
  return Math.abs(one.value - other.value) <= TOLERANCE * Math.max(1, Math.abs(other.value));
}

async function readPages({ db }: Setup, query: TopQuery): Promise<TopPage[]> {
  const pages = [await db.top(query)];
  for (let cursor = pages[0]?.next; cursor && pages.length < PAGES; cursor = pages.at(-1)?.next) {
    pages.push(await db.top({ ...query, cursor }));
  }
  return pages;
}

/**
 * The share of results that stand where the brute force puts them, with its value, on a page that says it is exact.
 * Events arrive before each check and pause during it, so that both sides have seen the same ones.
 */
export async function exactnessRow(setup: Setup, workload: string, checks: readonly Check[]): Promise<Result> {
  const { site, log, live, quick } = setup;
  const creator = { width: 1, targets: site.creatorOf };
  let [places, equal, exact] = [0, 0, 0];
  for (const { query, links, ...check } of checks) {
    await live.burst(quick ? 10 : 100);
    const pages = await readPages(setup, query);
    const atMs = Date.parse(pages[0]?.at ?? "");
    for (const [index, truth] of truePages(
      { ...check, site, log, atMs, links: { creator, ...links } },
      PAGES,
    ).entries()) {
      const results = pages[index]?.results ?? [];
      const matches = truth.filter((expected, place) => isSameResult(results[place], expected)).length;
      places += Math.max(truth.length, results.length);
      equal += matches;
      if (pages[index]?.exact) exact += matches;
    }
  }
  const note = `pages 1 to ${PAGES}: ${counted(equal)} of ${counted(places)} equal, ${counted(exact)} of those called exact`;
  return row(workload, "%", [(100 * exact) / places], { better: "higher", bound: 100, note });
}

/** Checks the `home` feed, with and without a topic filter. */
export async function measureExactness(setup: Setup): Promise<Result[]> {
  const checks = (topicOf: (user: number) => number | undefined): Check[] =>
    numbers(0, setup.quick ? 3 : 15).map((user) => {
      const topic = topicOf(user);
      return { query: feedQuery(user, topic), profile: HOME, edges: setup.site.edgesOf(user), topic };
    });
  const plain = checks(() => undefined);
  return [
    await exactnessRow(setup, "Results equal to brute force", plain),
    await exactnessRow(setup, "Results equal to brute force, with a topic filter", checks(topicFor)),
  ];
}
