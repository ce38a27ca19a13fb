// Adds each result's metadata to the answer of `rank` or `top`.

import type { z } from "zod";
import { invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Context } from "../database/backend.ts";
import { jsonBytes } from "../operations/page-budget.ts";
import { rank, top } from "./queries.ts";
import type { RankedEntity, Ranking, RankingQuery, rankQuery, TopPage, topQuery } from "./types.ts";

/** The leading results that fit in `mostBytes` once they have their metadata. The first always does. */
async function withMetadata(
  context: Context,
  { fields, profile, kind = "item" }: RankingQuery,
  { at, results }: Ranking,
  mostBytes: number,
): Promise<RankedEntity[]> {
  if (!fields || results.length === 0) return results;
  const profiles = profile === undefined ? [] : await context.profiles.list();
  const rankedKind = profiles.find(({ name }) => name === profile)?.kind ?? kind;
  const entities = results.map(({ entity }) => entity);
  const picked = await context.entities.pick(rankedKind, entities, fields, mostBytes);
  const shown: RankedEntity[] = [];
  let bytes = jsonBytes({ at, results: [] });
  for (const [index, result] of results.entries()) {
    const metadata = picked[index];
    if (metadata === undefined) break;
    const full = { ...result, metadata };
    bytes += jsonBytes(full) + 1;
    if (bytes > mostBytes && index > 0) break;
    shown.push(full);
  }
  return shown;
}

/** `rank`, with `fields`. A ranking has no pages, so one that is too large is refused. */
export async function rankWithFields(query: z.output<typeof rankQuery>, context: Context): Promise<Ranking> {
  const ranking = await rank(query, context);
  if (!query.fields) return ranking;
  const results = await withMetadata(context, query, ranking, LIMITS.answerBytes);
  if (results.length === ranking.results.length) return { ...ranking, results };
  const fix = `set it to ${results.length} or less, or ask for fewer fields`;
  throw invalid("limit", `the answer would be larger than 8 MiB; ${fix}`, "too_large");
}

/** `top`, with `fields`. A page that is too large is read again with a lower limit, which gives it the right cursor. */
export async function topWithFields(query: z.output<typeof topQuery>, context: Context): Promise<TopPage> {
  const page = await top(query, context);
  if (!query.fields) return page;
  const results = await withMetadata(context, query, page, LIMITS.pageBytes);
  if (results.length === page.results.length) return { ...page, results };
  return topWithFields({ ...query, limit: results.length }, context);
}
