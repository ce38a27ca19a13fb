import { z } from "zod";
import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatTime, settleAt } from "../base/time.ts";
import type { Context } from "../database/backend.ts";
import { testsOf } from "../entities/filter.ts";
import { checkIds, checkItems, suggestion } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { fitPage, jsonBytes } from "../operations/page-budget.ts";
import type { TopEntries, TopRequest } from "../signals/places.ts";
import { layoutOf } from "./columns/layout.ts";
import { type FullPlan, findAmong, findTop, readUserEdges } from "./find.ts";
import type { Scored } from "./scored.ts";
import type { Plan } from "./scorer.ts";
import { SeenIds } from "./seen-ids.ts";
import { explain } from "./terms.ts";
import type { ProfileInfo, RankedEntity, Ranking, RankingQuery, rankQuery, TopPage, topQuery } from "./types.ts";

/** More than a result without `terms` can take as JSON, where a byte of an ID may become six. */
const RESULT_BYTES = 6 * LIMITS.idBytes + 64;

/** Of a list by measure: kind, measure, `at`, the first page's mark, and the last entity, level and fraction. */
const placeCursor = z.tuple([
  z.string(),
  z.string(),
  z.number().min(-8e12).max(9e12),
  z.string(),
  z.string().min(1).max(LIMITS.idBytes),
  z.number(),
  z.number(),
]);

type CheckedRank = z.output<typeof rankQuery>;
type CheckedTop = z.output<typeof topQuery>;

function checkChoice({ by, profile }: RankingQuery): void {
  if (by === undefined && profile === undefined) {
    throw invalid("by", 'is required; give a measure such as "like.score.24h", or a profile');
  }
  if (by !== undefined && profile !== undefined) throw invalid("profile", 'cannot go with "by"; give one of them');
}

/** The profile that a query names, or one of a single term for its measure. */
async function profileOf(context: Context, query: RankingQuery): Promise<ProfileInfo> {
  const { by, profile: name = "", kind = "item" } = query;
  if (by !== undefined) return { name: by, kind, terms: [{ measure: by }] };
  const profiles = await context.profiles.list();
  const profile = profiles.find((other) => other.name === name);
  if (profile === undefined) {
    const names = profiles.map((other) => other.name);
    throw invalid("profile", `${show(name)} is not defined${suggestion(name, names)}`);
  }
  if (query.kind !== undefined && query.kind !== profile.kind) {
    throw invalid("kind", `the profile "${name}" ranks "${profile.kind}", not ${show(query.kind)}; leave kind out`);
  }
  return profile;
}

/** `earlierAtMs` is the time of the page before. A later page never fails for being late: its time moves up. */
async function planOf(
  context: Context,
  query: RankingQuery & Partial<CheckedRank>,
  profile: ProfileInfo,
  earlierAtMs?: number,
) {
  const { signals, entities, columns } = context;
  const tests = [...testsOf(profile.filter), ...testsOf(query.filter)];
  const { measures } = layoutOf(profile);
  // In a cluster, the two then share one round of messages.
  const [newestMs, edges] = await Promise.all([
    signals.prepare(measures, query.by === undefined ? "profile" : "by"),
    readUserEdges(context, profile, query.user, query.candidates?.length),
  ]);
  const atMs =
    earlierAtMs === undefined ? settleAt(query.at, context.now(), newestMs) : Math.max(earlierAtMs, newestMs);
  return {
    signals,
    entities,
    columns,
    profile,
    kind: profile.kind,
    tests,
    user: query.user,
    atMs,
    edges,
  } satisfies FullPlan;
}

function resultOf({ entity, value, inputs }: Scored, { profile }: Plan, query: RankingQuery): RankedEntity {
  return query.explain ? { entity, value, terms: explain(profile.terms, inputs) } : { entity, value };
}

/** A ranking has no pages, so one that is too large is refused. */
function rankingOf(atMs: number, results: RankedEntity[]): Ranking {
  const at = formatTime(atMs);
  if (results[0]?.terms === undefined && results.length * RESULT_BYTES < LIMITS.answerBytes) return { at, results };
  let bytes = jsonBytes({ at, results: [] });
  for (const [index, result] of results.entries()) {
    bytes += jsonBytes(result) + 1;
    if (bytes <= LIMITS.answerBytes) continue;
    const fix = `set it to ${index} or less, or rank fewer candidates at a time`;
    throw invalid("limit", `the answer would be larger than 8 MiB; ${fix}`, "too_large");
  }
  return { at, results };
}

async function rankByProfile(context: Context, query: CheckedRank, limit: number): Promise<Ranking> {
  const candidates = checkIds("candidates", query.candidates);
  const { exclude, explain = false } = query;
  const plan = await planOf(context, query, await profileOf(context, query));
  const page = await findAmong(plan, { candidates, limit, explain, exclude });
  const results = page.map((scored) => resultOf(scored, plan, query));
  return rankingOf(plan.atMs, results);
}

/** Puts candidates in order by a measure or a profile. They arrive unchecked. */
export async function rank(query: CheckedRank, context: Context): Promise<Ranking> {
  checkChoice(query);
  const { by: measure, kind = "item", candidates } = query;
  const { length } = checkItems("candidates", candidates);
  const limit = query.limit ?? (length || 1);
  if (measure === undefined || query.filter !== undefined || query.exclude !== undefined || query.explain) {
    return rankByProfile(context, query, limit);
  }
  const newestMs = await context.signals.prepare([measure], "by");
  const atMs = settleAt(query.at, context.now(), newestMs);
  const results = await context.signals.rank({ kind, measure, atMs, candidates, limit });
  return rankingOf(atMs, results);
}

async function topByProfile(context: Context, query: CheckedTop): Promise<TopPage> {
  const profile = await profileOf(context, query);
  const seen = new SeenIds(`${profile.kind} ${profile.name}`, query.cursor);
  const plan = await planOf(context, query, profile, seen.atMs);
  const { exclude, explain = false } = query;
  const limit = Math.min(query.limit, seen.room);
  const { page, more, exact } = await findTop(plan, { limit, explain, exclude, seen: seen.fingerprints });
  const toResult = (scored: Scored): RankedEntity => resultOf(scored, plan, query);
  // Without `terms`, the longest page is well within the bound.
  const results = explain ? fitPage(page, toResult) : page.map(toResult);
  const entities = results.map(({ entity }) => entity);
  const next = more || results.length < page.length ? seen.next(entities, plan.atMs) : null;
  return { at: formatTime(plan.atMs), results, next, exact };
}

/** A page of the list by a measure, read on past the excluded entities until it is full. */
async function topWithout(context: Context, request: TopRequest, excluded: ReadonlySet<string>): Promise<TopEntries> {
  const kept: TopEntries["entries"] = [];
  const limit = Math.min(request.limit + excluded.size + 1, LIMITS.pageItems);
  for (let { below, since } = request; ; ) {
    const { entries, more, mark } = await context.signals.top({ ...request, limit, below, since });
    kept.push(...entries.filter(({ entity }) => !excluded.has(entity)));
    since ??= mark;
    below = entries.at(-1);
    if (kept.length > request.limit || !more || below === undefined) {
      return { entries: kept.slice(0, request.limit), more: kept.length > request.limit, mark: since };
    }
  }
}

function resumedRequest(kind: string, measure: string, limit: number, cursor: unknown): TopRequest {
  const shape = placeCursor.refine(([itsKind, itsMeasure]) => itsKind === kind && itsMeasure === measure);
  const [, , atMs, since, entity, level, fraction] = decodeCursor(shape, cursor);
  return { kind, measure, atMs, limit, below: { entity, level, fraction }, since };
}

/** A page of the top list by a measure or a profile. */
export async function top(query: CheckedTop, context: Context): Promise<TopPage> {
  checkChoice(query);
  const { by: measure, kind = "item", limit } = query;
  if (measure === undefined || (query.filter && testsOf(query.filter).length > 0)) return topByProfile(context, query);
  const newestMs = await context.signals.prepare([measure], "by");
  const request: TopRequest =
    query.cursor === undefined
      ? { kind, measure, atMs: settleAt(query.at, context.now(), newestMs), limit }
      : resumedRequest(kind, measure, limit, query.cursor);
  const { entries, more, mark } = await (query.exclude === undefined
    ? context.signals.top(request)
    : topWithout(context, request, new Set(query.exclude)));
  const { atMs, since = mark } = request;
  const last = more ? entries[entries.length - 1] : undefined;
  return {
    at: formatTime(atMs),
    results: query.explain
      ? entries.map(({ entity, value }) => ({ entity, value, terms: explain([{ measure }], [value]) }))
      : entries.map(({ entity, value }) => ({ entity, value })),
    next:
      last === undefined ? null : encodeCursor([kind, measure, atMs, since, last.entity, last.level, last.fraction]),
  };
}
