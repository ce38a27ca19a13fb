import { z } from "zod";
import { invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatTime, settleAt } from "../base/time.ts";
import type { Backend } from "../database/backend.ts";
import { checkFilter } from "../entities/filter.ts";
import { checkFields, checkId, checkItems, checkKind, checkLimit, checkName, suggestion } from "../input/checks.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import { fitPage, jsonBytes } from "../operations/page-budget.ts";
import type { TopEntries, TopRequest } from "../signals/service.ts";
import { measuresOf } from "./definition.ts";
import { type Plan, type Scored, score } from "./scorer.ts";
import { pageOf, search } from "./search.ts";
import { SeenIds } from "./seen-ids.ts";
import { explain } from "./terms.ts";
import type { ProfileInfo, RankedEntity, Ranking, RankingQuery, RankQuery, TopPage, TopQuery } from "./types.ts";

export type { Ranking, RankQuery, TopPage, TopQuery };

const DEFAULT_TOP_LIMIT = 10;
/** More than a result without `terms` can take as JSON, where a byte of an ID may become six. */
const RESULT_BYTES = 6 * LIMITS.idBytes + 64;
const SHARED_FIELDS = ["by", "profile", "kind", "user", "filter", "exclude", "limit", "at", "explain", "after"];
const RANK_FIELDS = new Set([...SHARED_FIELDS, "candidates"]);
const TOP_FIELDS = new Set([...SHARED_FIELDS, "cursor"]);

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

function checkQuery(query: RankingQuery, fields: ReadonlySet<string>): void {
  checkFields(query, fields);
  const { by, profile, user, explain } = query;
  if (by === undefined && profile === undefined) {
    throw invalid("by", 'is required; give a measure such as "like.score.24h", or a profile');
  }
  if (by !== undefined && profile !== undefined) throw invalid("profile", 'cannot go with "by"; give one of them');
  if (by !== undefined && typeof by !== "string") {
    throw invalid("by", `expected a measure such as "like.score.24h", got ${show(by)}`);
  }
  if (user !== undefined) checkId("user", user);
  if (explain !== undefined && typeof explain !== "boolean") {
    throw invalid("explain", `expected true or false, got ${show(explain)}`);
  }
}

function checkIds(field: string, ids: unknown): Set<string> {
  const items = ids === undefined ? [] : checkItems(field, ids);
  return new Set(Array.from(items, (id, index) => checkId(`${field}[${index}]`, id)));
}

async function profileOf(backend: Backend, query: RankingQuery): Promise<ProfileInfo> {
  if (query.by !== undefined) return { name: query.by, kind: checkKind(query.kind), terms: [{ measure: query.by }] };
  const name = checkName("profile", query.profile);
  const profiles = await backend.profiles.list();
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
async function planOf(backend: Backend, query: RankingQuery, profile: ProfileInfo, earlierAtMs?: number) {
  const { signals, entities } = backend;
  const tests = [...checkFilter(profile.filter), ...checkFilter(query.filter)];
  const measures = profile.terms.flatMap((term) => measuresOf(term).map(([, measure]) => measure));
  const newestMs = await signals.prepare(measures, query.by === undefined ? "profile" : "by");
  const atMs =
    earlierAtMs === undefined ? settleAt(query.at, backend.now(), newestMs) : Math.max(earlierAtMs, newestMs);
  const user = query.user === undefined ? undefined : String(query.user);
  return { signals, entities, profile, kind: profile.kind, tests, user, atMs } satisfies Plan;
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

async function rankByProfile(backend: Backend, query: RankQuery, limit: number): Promise<Ranking> {
  const excluded = checkIds("exclude", query.exclude);
  const candidates = [...checkIds("candidates", query.candidates)].filter((entity) => !excluded.has(entity));
  const plan = await planOf(backend, query, await profileOf(backend, query));
  const page = pageOf(await score(plan, candidates, false), plan.profile, limit);
  const results = page.map((scored) => resultOf(scored, plan, query));
  return rankingOf(plan.atMs, results);
}

/** Puts candidates in order by a measure or a profile. */
export async function rank(backend: Backend, query: RankQuery): Promise<Ranking> {
  checkQuery(query, RANK_FIELDS);
  const { by: measure, candidates } = query;
  const limit = checkLimit(query.limit, checkItems("candidates", candidates).length || 1, LIMITS.requestItems);
  const waiting = backend.beforeRead(query.after);
  if (waiting !== undefined) await waiting;
  if (measure === undefined || query.filter !== undefined || query.exclude !== undefined || query.explain) {
    return rankByProfile(backend, query, limit);
  }
  const kind = checkKind(query.kind);
  const newestMs = await backend.signals.prepare([measure], "by");
  const atMs = settleAt(query.at, backend.now(), newestMs);
  const results = await backend.signals.rank({ kind, measure, atMs, candidates, limit });
  return rankingOf(atMs, results);
}

async function topByProfile(backend: Backend, query: TopQuery, limit: number): Promise<TopPage> {
  const excluded = checkIds("exclude", query.exclude);
  const profile = await profileOf(backend, query);
  const seen = new SeenIds(`${profile.kind} ${profile.name}`, query.cursor);
  const plan = await planOf(backend, query, profile, seen.atMs);
  const isSkipped = (entity: string): boolean => excluded.has(entity) || seen.has(entity);
  const { page, more, exact } = await search(plan, Math.min(limit, seen.room), isSkipped);
  const results = fitPage(page, (scored) => resultOf(scored, plan, query));
  const entities = results.map(({ entity }) => entity);
  const next = more || results.length < page.length ? seen.next(entities, plan.atMs) : null;
  return { at: formatTime(plan.atMs), results, next, exact };
}

/** A page of the list by a measure, read on past the excluded entities until it is full. */
async function topWithout(backend: Backend, request: TopRequest, excluded: ReadonlySet<string>): Promise<TopEntries> {
  const kept: TopEntries["entries"] = [];
  const limit = Math.min(request.limit + excluded.size + 1, LIMITS.pageItems);
  for (let { below, since } = request; ; ) {
    const { entries, more, mark } = await backend.signals.top({ ...request, limit, below, since });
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
export async function top(backend: Backend, query: TopQuery): Promise<TopPage> {
  checkQuery(query, TOP_FIELDS);
  const limit = checkLimit(query.limit, DEFAULT_TOP_LIMIT);
  const waiting = backend.beforeRead(query.after);
  if (waiting !== undefined) await waiting;
  const measure = query.by;
  if (measure === undefined || (query.filter !== undefined && checkFilter(query.filter).length > 0)) {
    return topByProfile(backend, query, limit);
  }
  const kind = checkKind(query.kind);
  const newestMs = await backend.signals.prepare([measure], "by");
  const request: TopRequest =
    query.cursor === undefined
      ? { kind, measure, atMs: settleAt(query.at, backend.now(), newestMs), limit }
      : resumedRequest(kind, measure, limit, query.cursor);
  const { entries, more, mark } = await (query.exclude === undefined
    ? backend.signals.top(request)
    : topWithout(backend, request, checkIds("exclude", query.exclude)));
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
